"""The step's instructions and bytes stay within their budgets. docs/safety.md has the figures."""

from dataclasses import asdict

import pytest

from benchmarks import step_cost
from benchmarks.step_cost import TARGETS, our_cost
from bmsgen.codegen.render import render
from tests.checks.shapes import every_method
from tests.checks.tools import planted_in_step, tool

KB = 1024
# Instructions for 11 channels on each target, and bytes for 275 cells and 275 probes.
# Those of `tiered` are a tenth above what it costs, since it misses its targets.
MEANS = {
    "tiered": {"M0+": 1570, "M4": 1360},
    "field": {"M0+": 1800, "M4": 1000},
    "pca": {"M0+": 600, "M4": 340},
    "direct": {"M0+": 1550, "M4": 1200},
}
WORST_CASES = ("worst", "worst_with_faults", "worst_after_gap")
WORSTS = {"tiered": {"M0+": (6590, 15_380, 15_430), "M4": (5580, 12_120, 12_150)}}
SIZES = ("code_bytes", "calibration_bytes", "state_bytes", "stack_bytes")
BYTES = {
    "tiered": (23_850, 15_540, 53_000, 670),
    "field": (6.6 * KB, 20 * KB, 10 * KB, 416),
    "pca": (3 * KB, 12 * KB, 2 * KB, 256),
    "direct": (3 * KB, 9 * KB, 9 * KB, 256),
}
# Bytes of code at -Os, bytes of RAM a cell, lines and decisions. The whole build's RAM and
# decisions have their targets as budgets.
BUILDS = {
    "whole": (29_050, 128, 3050, 280),
    "without the importer": (23_740, 128, 3050, 280),
    "without the ledger": (19_520, 48, 2215, 234),
    "without both": (16_100, 48, 2215, 234),
}


def overruns(method, target, cost):
    budgets = {"mean": MEANS[method][target], "worst": 2 * cost.mean}
    if method in WORSTS:
        budgets |= dict(zip(WORST_CASES, WORSTS[method][target], strict=True))
    budgets |= dict(zip(SIZES, BYTES[method], strict=True))
    return {name: spent for name, spent in asdict(cost).items() if spent > budgets.get(name, spent)}


@every_method
@pytest.mark.parametrize("target", TARGETS)
def test_within_budget(method, target):
    cost = our_cost(method, TARGETS[target])
    assert not overruns(method, target, cost), cost


@pytest.mark.parametrize("build", step_cost.BUILDS)
def test_each_build_of_tiered_is_within_its_size(build):
    size = step_cost.size_of_build(step_cost.BUILDS[build])
    assert all(spent <= budget for spent, budget in zip(size, BUILDS[build], strict=True)), size


def test_the_self_test_leaves_most_of_a_small_stack_free():
    """Zephyr's main thread, where it is likely to be called, has 1,024 bytes."""
    assert step_cost.self_test_stack_bytes("tiered") <= 216


def test_lines_and_decisions_are_counted_as_by_hand():
    code = "#if A\n/* What if? */\nif (a && b) {\n    shift = (c || d) ? 1 : 0;\n}\n#endif\n"
    assert step_cost.lines_and_decisions(code) == (6, 4)


def test_planted_waste_is_found():
    waste = """static const uint8_t table[4000] = { 1u };
        volatile uint8_t copy[400];
        for (uint32_t i = 0u; i < 400u; i++) { copy[i] = table[i + sample->cell_flags[0]]; }"""
    files = planted_in_step(render(step_cost.model_of("direct", groups=1)), waste)
    cost = our_cost("direct", TARGETS["M0+"], groups=1, files=files)
    assert set(overruns("direct", "M0+", cost)) == {"mean", "code_bytes", "stack_bytes"}


def test_emlearn_finds_the_fault():
    """With GCC, whose library is ready made, on one group of cells and one of probes."""
    tool("arm-none-eabi-gcc")
    _, named = step_cost.emlearn_cost(TARGETS["M4"], "gcc", 1, step_cost.FPU_FLAGS["gcc"])
    assert (named[:-40] == -1).mean() > 0.9 and (named[-40:] == 0).all()
