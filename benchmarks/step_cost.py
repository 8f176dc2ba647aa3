"""Counts a step's instructions and bytes on emulated Cortex-M CPUs, and prints Markdown.

    python -m benchmarks.step_cost [--compiler zig|gcc]

The pack is the paper's, simulated. Counts do not depend on the computer or on its load.
tests/checks/test_budgets.py holds the same figures to their budgets.
"""

import argparse
import struct
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.step_rivals import EMLEARN, in_shown_units, rival_sources
from benchmarks.workstation import heading, row
from bmsgen.codegen.render import c_sources, render
from bmsgen.detectors.methods import METHODS
from bmsgen.detectors.reference import float_detector
from bmsgen.detectors.results import is_anomaly
from bmsgen.detectors.training import train
from bmsgen.fixedpoint.calibration import quantise
from bmsgen.fixedpoint.reference import integer_detector
from bmsgen.hil.emulator import emulate
from bmsgen.hil.stack import deepest_stack_bytes
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, elapsed_from
from bmsgen.simulation import simulate
from bmsgen.simulation.simulator import join

TARGETS = {"M0+": "cortex-m0plus", "M4": "cortex-m4"}
FPU_FLAGS = {
    "zig": ("-mcpu=cortex_m4+vfp4d16sp", "-mfloat-abi=softfp"),
    "gcc": ("-mfpu=fpv4-sp-d16", "-mfloat-abi=softfp"),
}
_RUNNING = ("init", "step_group", "relearn")
_UPKEEP = ("load_calibration", "save_state", "restore_state", "state_digest", "self_test")
_OBJECTS = """#include "bmsgen.h"
bmsgen_state_t state;
bmsgen_sample_t sample;
bmsgen_result_t result;
"""


@dataclass(frozen=True)
class Cost:
    """Instructions are for 11 channels, and bytes for the whole pack."""

    mean: int
    worst: int
    worst_with_faults: int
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
def workload(groups=25):
    """Healthy rows, and rows with faults to go on with.

    The healthy ones are the first minute of each hour of another day, joined.
    """
    day = simulate(24, groups=groups, seed=1)
    healthy = join([day[first : first + 60] for first in range(0, day.rows, 3600)])
    time_ms = 1000 * np.arange(healthy.rows)
    healthy = replace(healthy, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms))

    # In every group at once: two faulty channels, a lost sensor, balancing, and hours between rows.
    faulty = deepcopy(healthy[-120:])
    faulty.elapsed_ms[80::4] = 7_200_000
    for group in range(len(faulty.pack.groups)):
        faulty.readings(group)[:, [2, 7]] -= np.array([600, 300], faulty.readings(group).dtype)
        faulty.flags(group)[40::2, 5] = FLAG_INVALID
        faulty.flags(group)[60:70, 9] = FLAG_BALANCING
    return healthy, faulty


def _per_11_channels(counts, pack):
    return np.array(counts) * 11 / (len(pack.cells) + len(pack.probes))


def _counts(healthy, faulty):
    return round(healthy.mean()), round(healthy.max()), round(faulty.max())


def _flash_bytes(machine, calibration):
    """Code with its constants and helpers, and the calibration."""
    program = machine.program
    start_up = ("vectors", "reset_handler", "fault_handler", "main", "emulator_pause")
    others = sum(program[name].size_bytes for name in (*start_up, calibration) if name in program)
    return program.image_bytes - others, program[calibration].size_bytes


def _build(files, target, compiler, functions):
    names = [name for name in files if name.endswith(".h")] + c_sources(files)
    library = {name: files[name] for name in names} | {"objects.c": _OBJECTS}
    keep = [
        "state",
        "sample",
        "result",
        *(f"bmsgen_{name}" for name in ("calibration", *functions)),
    ]
    return emulate(library, target, "bmsgen_step", compiler, keep=keep)


def _count_steps(machine, reference, rows):
    counts = []
    for index, expected in enumerate(reference.run(rows)):
        arrays = (rows.cells, rows.probes, rows.cell_flags, rows.probe_flags)
        head = struct.pack("<Ii", rows.elapsed_ms[index], rows.current_mA[index])
        machine.write("sample", head + b"".join(array[index].tobytes() for array in arrays))
        machine.call("bmsgen_step", "bmsgen_calibration", "state", "sample", "result")
        counts.append(machine.meter.instructions)
        given = np.frombuffer(machine.read("result"), np.uint8).reshape(len(expected), -1)
        if given[:, : expected.itemsize].tobytes() != expected.tobytes():
            raise AssertionError(f"row {index} differs from the integer reference")
    return _per_11_channels(counts, rows.pack)


def our_cost(method, target, compiler="zig", groups=25, files=None):
    """`files` stands in for the generated folder."""
    model = model_of(method, groups)
    machine = _build(files or render(model), target, compiler, _RUNNING)
    machine.call("bmsgen_init", "bmsgen_calibration", "state")
    reference = integer_detector(quantise(model))
    healthy, faulty = (_count_steps(machine, reference, rows) for rows in workload(groups))
    return Cost(
        *_counts(healthy, faulty),
        *_flash_bytes(machine, "bmsgen_calibration"),
        machine.program["state"].size_bytes,
        deepest_stack_bytes(machine.program, "bmsgen_step"),
    )


def whole_library_bytes(method, target, compiler="zig"):
    """The code with the loaders and the self-test as well."""
    machine = _build(render(model_of(method)), target, compiler, _RUNNING + _UPKEEP)
    return _flash_bytes(machine, "bmsgen_calibration")[0]


def rival_cost(name, target, compiler="zig", groups=25, flags=()):
    """Also [rows, groups] of the channel named or -1, for the healthy rows and 40 with faults."""
    model = model_of("pca" if name == EMLEARN else name, groups)
    files = rival_sources(name, model, training_day(groups))
    flags += ("-fno-math-errno", *(("-lm", "-lc") if compiler == "gcc" else ()))
    keep = ["rival_init", "readings", "named"]
    machine = emulate(files, target, "rival_step", compiler, keep=keep, flags=flags)
    machine.call("rival_init")
    healthy, faulty = workload(groups)
    counts, named = [], []
    for readings in in_shown_units(join([healthy, faulty[:40]])):
        machine.write("readings", readings.astype("<f4").tobytes())
        machine.call("rival_step")
        counts.append(machine.meter.instructions)
        named.append(np.frombuffer(machine.read("named"), "<i4"))
    counts = _per_11_channels(counts, model.pack)
    program = machine.program
    cost = Cost(
        *_counts(counts[: healthy.rows], counts[healthy.rows :]),
        *_flash_bytes(machine, "calibration"),
        program["state"].size_bytes if "state" in program else 0,
        machine.meter.stack_bytes,
    )
    return cost, np.array(named)


def agreement(method, named, groups=25):
    """The share of a rival's verdicts, with their channels, that the float reference also gives."""
    healthy, faulty = workload(groups)
    results = float_detector(model_of(method, groups)).run(join([healthy, faulty[:40]]))
    return np.mean(named == np.where(is_anomaly(results), results["channel"].astype(int), -1))


def _figures(*numbers):
    return [f"{number:,.0f}" for number in numbers]


def main(compiler):
    speeds, sizes, notes = [], [], []
    for name in (*METHODS, EMLEARN):
        costs = {}
        if name != EMLEARN:
            costs[f"`{name}`"] = [our_cost(name, target, compiler) for target in TARGETS.values()]
            whole = whole_library_bytes(name, TARGETS["M0+"], compiler)
            notes.append(f"`{name}` with the loaders and the self-test: {whole:,} B of code.")
        runs = [rival_cost(name, target, compiler) for target in TARGETS.values()]
        runs.append(rival_cost(name, TARGETS["M4"], compiler, flags=FPU_FLAGS[compiler]))
        label = "emlearn's Mahalanobis" if name == EMLEARN else f"`{name}` in plain float C"
        costs[label] = [cost for cost, _ in runs]
        if name != EMLEARN:
            notes.append(f"{label} gives {agreement(name, runs[0][1]):.2%} of the same verdicts.")
        for label, (m0, m4, *with_fpu) in costs.items():
            counts = [" / ".join(_figures(c.mean, c.worst, c.worst_with_faults)) for c in (m0, m4)]
            speeds.append([label, *counts, *_figures((*with_fpu, m4)[0].mean)])
            sizes.append(
                [label, *_figures(m0.code_bytes, m0.calibration_bytes, m0.state_bytes)]
                + _figures(m0.stack_bytes)
            )
    for titles, rows in (
        (("Mean / worst / worst with faults", *TARGETS, "M4 with FPU, mean"), speeds),
        (("Bytes on the M0+", "Code", "Calibration", "RAM", "Stack"), sizes),
    ):
        heading(*titles)
        for cells in rows:
            row(*cells)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--compiler", choices=FPU_FLAGS, default="zig")
    main(parser.parse_args().compiler)
