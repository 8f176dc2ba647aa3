"""The adapter within the stack and the time of foxBMS's algorithm task, built as it is: at -O0."""

import re
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bmsgen.codegen.integration.files import Integration
from bmsgen.codegen.render import generate, library_sources, render
from bmsgen.fixedpoint.images import image_bytes
from bmsgen.hil.emulators.machine import emulate
from bmsgen.methods.tiered.fit import CellType, LedgerFit
from bmsgen.methods.tiered.shape import KNOTS
from bmsgen.models.calibration import quantise
from bmsgen.models.training import train
from tests.checks.shapes import COARSE, healthy_log, pack_of
from tests.codegen.integration import rig

# Of 1,024 bytes, a context switch takes 204, and we leave 100 to the functions that call ours.
STACK_BYTES = 1024 - 204 - 100
MOST_CHANNELS = {"tiered": 1000, "field": 2000, "pca": 3000, "direct": 3000}
# 300 MHz, at two cycles an instruction.
INSTRUCTIONS_PER_MS = 150_000
MOST_UNCACHED_CHANNELS = {"tiered": 125, "field": 250, "pca": 375, "direct": 375}
SLOW_PERIODS = {60: 7}  # By the period in seconds: what the limits of `tiered` are divided by.
UNCACHED_INSTRUCTIONS_PER_MS = 18_750  # At 16 cycles each.
CACHE = "-DOS_ENABLE_CACHE=(true)"
# Instructions for a byte of the state's image, with a driver that only copies.
OPEN_BUDGET, SAVE_BUDGET = 328, 320  # Each checks the range of every number.

SHAPES = {
    "smallest groups": ([3] * 24, [3] * 2),
    "largest on the stack": ([32], [3]),
    "largest": ([128], [3]),
    "too many": ([125] * 8, [3]),
}
MEASURE = """
#include "database.h"
extern DATA_BLOCK_CELL_VOLTAGE_s voltages;
extern DATA_BLOCK_CELL_TEMPERATURE_s temperatures;
extern uint32_t now_ms;
void advance(uint32_t period_ms)
{
    now_ms += period_ms;
    voltages.header.timestamp = temperatures.header.timestamp = now_ms;
}
"""


@cache
def model_of(method, shape):
    model = train(healthy_log(pack_of(*SHAPES[shape], COARSE)), method)
    if method != "tiered":
        return model
    # These rows give no ledger, and the dearest call is the one in which it measures cells.
    cell = CellType(
        charges_Ah=tuple(np.linspace(0, 100, KNOTS)),
        levels_mV=tuple(np.linspace(3300, 4100, KNOTS)),
        span_Ah=100,
        instant_mOhm=1,
        slow_mOhm=0.5,
        hysteresis_mV=2,
    )
    ledger = LedgerFit(cell=cell, resistances_percent=(0.0,) * len(model.pack.cells))
    return replace(model, whole=model.whole.model_copy(update={"ledger": ledger}))


def modules_define(model):
    """The stand-in has two strings, of modules with four cells."""
    return f"-DBS_NR_OF_MODULES_PER_STRING={-(-len(model.pack.cells) // 8)}u"


@rig.every_method
@pytest.mark.parametrize(
    ("shape", "optimisation"),
    [("largest on the stack", "-O0"), ("largest on the stack", "-O2"), ("largest", "-O0")],
)
def test_the_stack_fits(method, shape, optimisation, tmp_path):
    model = model_of(method, shape)
    generate(model, tmp_path, "pack", Integration("foxbms"))
    sources = [*library_sources("pack"), "pack_store.c", "adapter/pack_foxbms.c"]
    flags = ["-mcpu=cortex-r5", "-mbig-endian", "-ffreestanding", "-fcallgraph-info=su"]
    flags += [optimisation, "-I.", f"-I{rig.HERE / 'foxbms'}", modules_define(model), CACHE]
    rig.run(rig.tool("arm-none-eabi-gcc"), *rig.STRICT, *flags, "-c", *sources, cwd=tmp_path)
    graph = "".join(path.read_text() for path in tmp_path.glob("*.ci"))
    frames = dict(re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph))
    calls = set(re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph))

    @cache
    def deepest(function):
        below = (deepest(callee) for caller, callee in calls if caller == function)
        return int(frames.get(function, 0)) + max(below, default=0)

    assert int(frames["pack_step_group"]) < deepest("pack_foxbms_compute") <= STACK_BYTES
    assert 0 < deepest("pack_foxbms_init") <= STACK_BYTES
    assert 0 < deepest("pack_foxbms_save") <= STACK_BYTES


def emulated(model, measured):
    files = {
        name.removeprefix("adapter/"): content
        for name, content in render(model, "pack", Integration("foxbms")).items()
        if name != "example_main.c"
    }
    files |= {path.name: path.read_text() for path in (rig.HERE / "foxbms").iterdir()}
    calls = ["init", "compute", "save", "request_save"]
    machine = emulate(
        files | {"measure.c": MEASURE},
        "cortex-r5-be",
        measured,
        rig.tool("arm-none-eabi-gcc"),
        keep=["advance", "open_fram", *(f"pack_foxbms_{call}" for call in calls)],
        flags=["-O0", modules_define(model), CACHE],
    )
    return machine, files


@pytest.mark.parametrize(
    ("method", "period_s"),
    [("tiered", 1), ("tiered", 60), ("field", 10), ("pca", 10), ("direct", 10)],
)
@pytest.mark.parametrize("shape", ["smallest groups", "largest"])
def test_the_largest_pack_would_end_within_its_share_of_the_deadline(method, period_s, shape):
    model = model_of(method, shape)
    machine, files = emulated(model, "pack_foxbms_compute")
    machine.call("open_fram", 0)
    assert machine.call("pack_foxbms_init") == 0
    log, counts = healthy_log(model.pack), []
    rows = max(280 // period_s, 10) if method == "tiered" else 50  # To the end of a ledger's round.
    for step in range(rows):
        row, is_faulty = step % log.rows, step > 0.4 * rows
        cells = log.cells[row].astype(">i2")
        cells[:: len(model.pack.groups[0].channels)] -= 200 * is_faulty  # One in each group.
        cells[1] -= 100 * (step > 0.8 * rows)
        machine.write("voltages", bytes(8) + cells.tobytes())
        machine.write("temperatures", bytes(8) + log.probes[row].astype(">i2").tobytes())
        machine.call("advance", 1000 * period_s)
        machine.call("pack_foxbms_compute")
        counts.append(machine.meter.instructions)
    called = set(machine.meter.by_function())
    assert "pack_step_group" in called and np.ptp(counts) > 0
    assert method != "tiered" or {"measure_cell", "judge_change", "grade"} <= called

    # A save may fall on the dearest call, and a library's memcpy takes under an instruction a byte.
    dearest = max(counts) + len(machine.read("adapter"))
    per_channel = (
        dearest / SLOW_PERIODS.get(period_s, 1) / (len(model.pack.cells) + len(model.pack.probes))
    )
    share_ms = int(re.search(r"LONGEST_CALL_ms (\d+)u", files["pack_foxbms.h"])[1])
    assert MOST_CHANNELS[method] * per_channel / INSTRUCTIONS_PER_MS <= share_ms < 100
    assert MOST_UNCACHED_CHANNELS[method] * per_channel / UNCACHED_INSTRUCTIONS_PER_MS <= share_ms


def test_opening_and_saving_keep_to_their_budgets():
    model = model_of("field", "largest on the stack")
    image_length = image_bytes(quantise(model).design.state)
    for measured, budget in (("open_fram", OPEN_BUDGET), ("pack_foxbms_save", SAVE_BUDGET)):
        machine, _ = emulated(model, measured)
        machine.call("open_fram", 0)
        for _ in range(2):  # The first save fills both slots.
            machine.call("advance", 10_000)
            for call in ("pack_foxbms_request_save", "pack_foxbms_compute"):
                machine.call(call)
            assert machine.call("pack_foxbms_save", 0) == 0
        if measured == "open_fram":
            assert machine.call("open_fram", 0) == 0
        assert image_length < machine.meter.instructions <= budget * image_length


@pytest.mark.parametrize(
    ("shape", "define", "builds"),
    [
        ("smallest groups", "-DNOTHING", True),
        ("largest", "-DNOTHING", False),
        ("largest", CACHE, True),
        ("too many", CACHE, False),
        ("too many", "-DPACK_FOXBMS_HAS_TIME", True),
    ],
)
def test_a_pack_that_would_overrun_the_task_does_not_build(tmp_path, shape, define, builds):
    model, integration = model_of("tiered", shape), Integration("foxbms")
    generate(model, tmp_path, "pack", integration)
    flags = ["-fsyntax-only", "-I.", f"-I{rig.HERE / 'foxbms'}", modules_define(model), define]
    command = [rig.tool("gcc"), *rig.STRICT, *flags, "adapter/pack_foxbms.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode == 0, "Too many channels" in done.stderr) == (builds, not builds)
    is_noted = "time for 125 channels as it ships" in " ".join(integration.notes(model))
    assert is_noted == (shape != "smallest groups")


def test_a_slow_period_leaves_time_for_fewer_channels():
    model, most = model_of("tiered", "largest"), MOST_UNCACHED_CHANNELS["tiered"]
    for period_s, share in SLOW_PERIODS.items():
        notes = Integration("foxbms", period_s=period_s).notes(model)
        assert f"time for {most // share} channels" in " ".join(notes)
