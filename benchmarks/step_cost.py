"""Counts a step's instructions and bytes on emulated Cortex-M CPUs, and prints Markdown.

    python -m benchmarks.step_cost [--compiler zig|gcc]

The pack is the paper's, simulated. Counts do not depend on the computer or on its load.
tests/checks/test_budgets.py holds the same figures to their budgets.
"""

import argparse
import math
import re
import struct
from copy import deepcopy
from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np

from benchmarks.step_emlearn import emlearn_sources, in_shown_units
from benchmarks.workstation import heading, row
from bmsgen.codegen.render import c_sources, render
from bmsgen.hil.building.stack import deepest_stack_bytes
from bmsgen.hil.emulators.machine import emulate
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.design import TieredDesign
from bmsgen.models.training import train
from bmsgen.pack.description import Group, Pack
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, concatenate, elapsed_from
from bmsgen.simulation import simulate

TARGETS = {"M0+": "cortex-m0plus", "M4": "cortex-m4"}
FPU_FLAGS = {
    "zig": ("-mcpu=cortex_m4+vfp4d16sp", "-mfloat-abi=softfp"),
    "gcc": ("-mfpu=fpv4-sp-d16", "-mfloat-abi=softfp"),
}
_RUNNING = ("init", "step_group", "relearn")
_RUNNING_TIERED = (
    *("clear_runaway", "acknowledge", "relearn_channel", "set_fitted"),
    *("read_ledger", "read_health", "read_record"),
)
_UPKEEP = ("load_calibration", "save_state", "restore_state", "state_digest", "self_test")
_OBJECTS = """#include "bmsgen.h"
bmsgen_state_t state;
bmsgen_sample_t sample;
bmsgen_result_t result;
uint8_t image[BMSGEN_STATE_IMAGE_BYTES];
void step_one_group(uint16_t group)
{
    (void)bmsgen_step_group(&bmsgen_calibration, &state, &sample, group, &result.groups[group]);
}
"""
_LEDGER_ROUND_MS = TUNED.ROUND_ms * math.ceil(TUNED.LEDGER_ROUND_h * 3_600_000 / TUNED.ROUND_ms)
_LEDGER_ROUND_ROWS = _LEDGER_ROUND_MS // 1000
# Builds of `tiered`, by the parts that each leaves out.
BUILDS = {
    "whole": (),
    "without the importer": ("import",),
    "without the ledger": ("ledger",),
    "without both": ("import", "ledger"),
}


@dataclass(frozen=True)
class Cost:
    """Instructions are for 11 channels, and bytes for the whole pack."""

    mean: int
    worst: int
    worst_with_faults: int
    worst_after_gap: int
    code_bytes: int
    calibration_bytes: int
    state_bytes: int
    stack_bytes: int


@cache
def training_day(groups=25):
    return simulate(24, groups=groups)


@cache
def model_of(method, groups=25):
    return train(training_day(groups), method)


@cache
def other_day(groups):
    return simulate(24, groups=groups, seed=1)


def with_faults(rows):
    """In every group at once: two faulty channels, then a lost sensor, balancing and long gaps."""
    faulty = deepcopy(rows)
    faulty.elapsed_ms[-40::4] = 7_200_000
    for group in range(len(faulty.pack.groups)):
        faulty.readings(group)[:, [2, 7]] -= np.array([600, 300], faulty.readings(group).dtype)
        faulty.flags(group)[40::2, 5] = FLAG_INVALID
        faulty.flags(group)[60:-50, 9] = FLAG_BALANCING
    return faulty


@cache
def workload(groups=25):
    """Healthy rows, and rows with faults to go on with.

    The healthy ones are the first minute of each hour of another day, joined.
    """
    day = other_day(groups)
    healthy = concatenate([day[first : first + 60] for first in range(0, day.rows, 3600)])
    time_ms = 1000 * np.arange(healthy.rows)
    healthy = replace(healthy, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms))
    return healthy, with_faults(healthy[-120:])


@cache
def stretches(method, groups):
    """Rows to count, each with the saved state to start from, if any. The last have faults.

    `tiered` starts slowly and has rare jobs. So the whole day is stepped on this computer, and one
    round of the ledger is counted in every six hours. The faults have gaps and pauses among them.
    """
    if method != "tiered":
        return [(None, rows) for rows in workload(groups)]
    day, detector = other_day(groups), CompiledDetector(model_of(method, groups))
    parts, done = [], 0
    for first in range(2 * 3600, day.rows, 6 * 3600):
        detector.run(day[done:first])
        parts.append((detector.save_state(), day[first : first + _LEDGER_ROUND_ROWS]))
        done = first
    faulty = with_faults(day[done : done + _LEDGER_ROUND_ROWS + 80])
    faulty.elapsed_ms[-39::4] = _LEDGER_ROUND_MS
    return [*parts, (parts[-1][0], faulty)]


def _per_11_channels(counts, pack):
    return np.array(counts) * 11 / (len(pack.cells) + len(pack.probes))


def _counts(healthy, faulty, is_gap):
    figures = healthy.mean(), healthy.max(), faulty[~is_gap].max(), faulty[is_gap].max(initial=0)
    return [round(figure) for figure in figures]


def _flash_bytes(machine, calibration):
    """Code with its constants and helpers, and the calibration."""
    program = machine.program
    table_bytes = program[calibration].size_bytes
    return program.image_bytes - machine.start_up_bytes - table_bytes, table_bytes


def _build(files, target, compiler, functions, measured="bmsgen_step", more=(), flags=()):
    names = [name for name in files if name.endswith(".h")] + c_sources(files)
    library = {name: files[name] for name in names} | {"objects.c": _OBJECTS}
    keep = ["state", "sample", "result", "image", *more]
    keep += [f"bmsgen_{name}" for name in ("calibration", *functions)]
    return emulate(library, target, measured, compiler, keep=keep, flags=flags)


def _running(method):
    return _RUNNING + _RUNNING_TIERED * (method == "tiered")


def _step(machine, groups):
    machine.call("bmsgen_step", "bmsgen_calibration", "state", "sample", "result")
    return machine.meter.instructions


def _step_each_group(machine, groups):
    counts = []
    for group in range(groups):
        machine.call("step_one_group", group)
        counts.append(machine.meter.instructions)
    return counts[0], max(counts[1:])


@cache
def _answers(method, groups):
    reference, answers = CompiledDetector(model_of(method, groups)), []
    for state, rows in stretches(method, groups):
        if state:
            reference.restore_state(state)
        answers.append(reference.run(rows))
    return answers


def count_stretches(machine, method, groups, step=_step):
    """What `step` counts on each healthy row, and on each with faults. Every answer is checked."""
    machine.call("bmsgen_init", "bmsgen_calibration", "state")
    counts = []
    for (state, rows), answers in zip(
        stretches(method, groups), _answers(method, groups), strict=True
    ):
        if state:
            machine.write("image", state)
            machine.call("bmsgen_restore_state", "bmsgen_calibration", "state", "image", len(state))
        counts.append([])
        for index, expected in enumerate(answers):
            arrays = (rows.cells, rows.probes, rows.cell_flags, rows.probe_flags)
            head = struct.pack("<Ii", rows.elapsed_ms[index], rows.current_mA[index])
            machine.write("sample", head + b"".join(array[index].tobytes() for array in arrays))
            counts[-1].append(step(machine, len(expected)))
            given = np.frombuffer(machine.read("result"), _as_in_c(expected.dtype))
            if (given.astype(expected.dtype) != expected).any():
                raise AssertionError(f"row {index} differs from the C on this computer")
    return np.concatenate(counts[:-1]), np.array(counts[-1])


def _as_in_c(dtype):
    return np.dtype([(name, dtype[name]) for name in dtype.names], align=True)


def our_cost(method, target, compiler="zig", groups=25, files=None):
    """`files` stands in for the generated folder."""
    model = model_of(method, groups)
    files = files or render(model)
    counted = machine = _build(files, target, compiler, _running(method))
    if method == "tiered":
        counted = _build(files, target, compiler, ("init", "restore_state"))
    counts = [_per_11_channels(c, model.pack) for c in count_stretches(counted, method, groups)]
    return Cost(
        *_counts(*counts, stretches(method, groups)[-1][1].elapsed_ms > 1000),
        *_flash_bytes(machine, "bmsgen_calibration"),
        machine.program["state"].size_bytes,
        max(deepest_stack_bytes(machine.program, f"bmsgen_{s}") for s in ("step", "step_group")),
    )


def longest_group_calls(method, target, compiler="zig"):
    """Of step_group, in instructions: a sample's first call when healthy, with faults and after a
    gap, and any later call."""
    files, needed = render(model_of(method)), ("init", "restore_state")
    machine = _build(files, target, compiler, needed, "bmsgen_step_group", ["step_one_group"])
    healthy, faulty = count_stretches(machine, method, 25, _step_each_group)
    is_gap = stretches(method, 25)[-1][1].elapsed_ms > 1000
    return *_counts(healthy[:, 0], faulty[:, 0], is_gap)[1:], faulty[:, 1].max()


def whole_library_bytes(method, target, compiler="zig"):
    """The code with the loaders and the self-test as well."""
    machine = _build(render(model_of(method)), target, compiler, _running(method) + _UPKEEP)
    return _flash_bytes(machine, "bmsgen_calibration")[0]


def self_test_stack_bytes(method, compiler="zig"):
    """A bound on the M0+, for one group of cells and one of probes."""
    machine = _build(render(model_of(method, 1)), TARGETS["M0+"], compiler, ("self_test",))
    return deepest_stack_bytes(machine.program, "bmsgen_self_test")


def _small_code_bytes(files, compiler):
    """Every call of `tiered` on the M0+ at -Os, for one group of cells and one of probes."""
    calls = (*_running("tiered"), *_UPKEEP, "check_state")
    machine = _build(files, TARGETS["M0+"], compiler, calls, flags=("-Os",))
    return _flash_bytes(machine, "bmsgen_calibration")[0]


def _ram_bytes_per_cell(without):
    def state_bytes(count):
        cells = Group(name="V", signal="voltage", channels=tuple(f"V_{n}" for n in range(count)))
        return TieredDesign(Pack(groups=(cells,)), without).state.struct_bytes

    return (state_bytes(32) - state_bytes(16)) / 16


def lines_and_decisions(code):
    """A decision is an `if`, a `?:`, an `&&` or an `||`, outside comments and directives."""
    statements = re.sub(r"/\*.*?\*/|^#\s*if", "", code, flags=re.DOTALL | re.MULTILINE)
    return code.count("\n"), len(re.findall(r"\bif\b|\?|&&|\|\|", statements))


def size_of_build(without, compiler="zig"):
    """Bytes of code, bytes of RAM a cell, and the lines and decisions of the generated step."""
    files = render(replace(model_of("tiered", 1), without=without))
    code_bytes = _small_code_bytes(files, compiler)
    return code_bytes, _ram_bytes_per_cell(without), *lines_and_decisions(files["bmsgen.c"])


def emlearn_cost(target, compiler="zig", groups=25, flags=()):
    """Also [rows, groups] of 0 in alarm or else -1, for the healthy rows and 40 with faults."""
    files = emlearn_sources(training_day(groups))
    flags += ("-fno-math-errno", *(("-lm", "-lc") if compiler == "gcc" else ()))
    keep = ["readings", "named"]
    machine = emulate(files, target, "rival_step", compiler, keep=keep, flags=flags)
    healthy, faulty = workload(groups)
    counts, named = [], []
    for readings in in_shown_units(concatenate([healthy, faulty[:40]])):
        machine.write("readings", readings.astype("<f4").tobytes())
        machine.call("rival_step")
        counts.append(machine.meter.instructions)
        named.append(np.frombuffer(machine.read("named"), "<i4"))
    counts = _per_11_channels(counts, healthy.pack)
    cost = Cost(
        *_counts(counts[: healthy.rows], counts[healthy.rows :], np.zeros(40, bool)),
        *_flash_bytes(machine, "calibration"),
        state_bytes=0,
        stack_bytes=machine.meter.stack_bytes,
    )
    return cost, np.array(named)


def _figures(*numbers):
    return [f"{number:,.0f}" for number in numbers]


def main(compiler):
    with_fpu = emlearn_cost(TARGETS["M4"], compiler, flags=FPU_FLAGS[compiler])[0]
    costs = {
        "`tiered`": [our_cost("tiered", target, compiler) for target in TARGETS.values()],
        "emlearn's Mahalanobis": [
            *(emlearn_cost(target, compiler)[0] for target in TARGETS.values()),
            with_fpu,
        ],
    }
    speeds, sizes = [], []
    for label, (m0, m4, *others) in costs.items():
        counts = [" / ".join(_figures(*filter(None, astuple(c)[:4]))) for c in (m0, m4)]
        speeds.append([label, *counts, *_figures((*others, m4)[0].mean)])
        sizes.append([label, *_figures(*astuple(m0)[4:])])
    calls = [
        [label, *_figures(*longest_group_calls("tiered", target, compiler))]
        for label, target in TARGETS.items()
    ]
    builds = [[name, *_figures(*size_of_build(parts, compiler))] for name, parts in BUILDS.items()]
    for titles, rows in (
        (("Mean / worst / with faults / after a gap", *TARGETS, "M4 with FPU, mean"), speeds),
        (("Bytes on the M0+", "Code", "Calibration", "RAM", "Stack"), sizes),
        (("`tiered`", "First call", "With faults", "After a gap", "Any later call"), calls),
        (("`tiered`", "Code at -Os on the M0+", "RAM a cell", "Lines", "Decisions"), builds),
    ):
        heading(*titles)
        for cells in rows:
            row(*cells)
    whole = whole_library_bytes("tiered", TARGETS["M0+"], compiler)
    print(f"\n`tiered` with the loaders and the self-test: {whole:,} B of code.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--compiler", choices=FPU_FLAGS, default="zig")
    main(parser.parse_args().compiler)
