"""Episodes for what `tiered` does only when several of its numbers fit together.

A ledger takes days to name a cell, so some episodes start from a state that is made for them.
"""

import math
from copy import deepcopy

import numpy as np
from numpy.random import Generator

from bmsgen.detectors.channels import Integers
from bmsgen.detectors.results import Status
from bmsgen.evidence.tapes.tape import DAMAGED, OK, SERVICES, SHAPE, Tape
from bmsgen.fixedpoint import images
from bmsgen.fixedpoint.layout import Layout, Values
from bmsgen.lockstep.compiled import imported_calibration
from bmsgen.methods.tiered.constants import DRAINED, TUNED
from bmsgen.methods.tiered.fields import UNLEARNED
from bmsgen.methods.tiered.scale import ONE, Scale
from bmsgen.methods.tiered.shape import SEGMENTS
from bmsgen.methods.tiered.stages.input import HOUR_MS
from bmsgen.methods.tiered.upgrade.layouts import old_calibration, old_shape_id, old_state
from bmsgen.models.calibration import Calibration
from bmsgen.pack.description import Signal
from bmsgen.pack.recording import UNKNOWN_CURRENT_MA, Recording

_ROWS = 12
_LEDGER_ROUND_MS = math.ceil(TUNED.LEDGER_ROUND_h * HOUR_MS / TUNED.ROUND_ms) * TUNED.ROUND_ms


def record(tape: Tape, healthy: Recording, seed: int) -> None:
    random, rows = np.random.default_rng(seed), deepcopy(healthy[:_ROWS])
    faults = (_run_away, _freeze, _bad_wire, _step_the_current, _in_the_ledger, _in_the_ledger)
    turn = seed % (len(faults) + 1)
    if turn < len(faults):
        tape.load(with_a_curve(tape.table, random.choice([-10, 30, 70, 70, 120]), random))
        state = deepcopy(tape.reference.state)
        state["input.gap_h"][...] = state["input.allowance"][:] = 0
        rows.elapsed_ms[:] = TUNED.ROUND_ms
        faults[turn](rows, state, random)
        tape.restore({field.name: state[field.name] for field in tape.design.state.fields})
    elif tape.design.imports:
        _import(tape, random)
    tape.step(rows[:-2])
    tape.read()
    is_named = tape.reference.state["events.status"] >= Status.WARNING
    for _ in range(2):
        tape.service(
            str(random.choice(SERVICES)), int((is_named + random.random(len(is_named))).argmax())
        )
    tape.step(rows[-2:])
    tape.clear_runaway()


def _ramp(rows: Recording, signal: Signal, channel: int, units_a_row: float) -> None:
    readings = rows.readings_of(signal)
    rise = np.arange(rows.rows) * units_a_row * rows.pack.device.counts_per_unit(signal)
    limits = np.iinfo(readings.dtype.name)
    readings[:, channel] = (readings[:, channel] + rise).clip(limits.min, limits.max)


def _run_away(rows: Recording, state: Values, random: Generator) -> None:
    """Each pair of its three signs comes first in one of the cases, and one case has no pair."""
    fall_V, rise_degC = random.choice([(0.25, 3), (1.0, 40), (0, 10), (0.05, 3)])
    rows.elapsed_ms[:] = 1000
    state["input.gap_h"][...] = 1  # So the first row is what the cell jumps from.
    _ramp(rows, "voltage", 1, -fall_V)
    if rows.pack.probes:
        _ramp(rows, "temperature", 1, rise_degC)


def _freeze(rows: Recording, state: Values, random: Generator) -> None:
    """The first group stands still while the others move, or the whole sweep repeats."""
    step_V = random.choice([0, 0.025])
    rows.cells[:], rows.current_mA[:] = rows.cells[0], 100_000
    for cell in range(rows.cells.shape[1]):
        _ramp(rows, "voltage", cell, step_V)
    rows.readings(0)[:] = rows.readings(0)[0]


def _bad_wire(rows: Recording, state: Values, random: Generator) -> None:
    size = int(rows.pack.device.counts_per_unit("voltage") * random.choice([0.03, 0.2]))
    rows.cells[:, 0] -= size
    rows.cells[:, 1] += size * int(random.integers(2))
    state["events.acknowledged"][:] = random.choice([0, 1, 30_000])


def _step_the_current(rows: Recording, state: Values, random: Generator) -> None:
    """The cells answer it, or answer too much, or the wrong way, or not at all."""
    is_on = np.arange(rows.rows) % 6 >= 3
    rows.current_mA[:] = is_on * random.choice([20_000, 400_000])
    rows.current_mA[rows.rows - random.choice([0, 4]) :] = UNKNOWN_CURRENT_MA
    drop = rows.pack.device.counts_per_unit("voltage") * random.choice([0.02, 0.5, -0.02, 0])
    rows.cells[:] = rows.cells[0] - drop * is_on[:, None]
    state["input.current_doubt"][...] = random.integers(12)


def _any_order(random: Generator, most: int, shape: int | tuple[int, ...]) -> Integers:
    sizes = 2 ** random.uniform(0, np.log2(most + 1), shape) - 1
    return np.asarray(sizes.astype(np.int64) * random.choice([-1, 1], shape))


def with_a_curve(table: Calibration, charge_percent: float, random: Generator) -> Calibration:
    """With a straight curve that puts the pack at that charge, and 1 mΩ at a load of 20 A."""
    fitted, mV = deepcopy(table.values), Scale.fixed(table.design.pack.device).mV
    percents = np.arange(SEGMENTS) * 100 / SEGMENTS
    levels = fitted["input.usual_level"][0] + (percents - charge_percent) * 8 * mV
    usual = {
        "input.low_knee": fitted["input.usual_level"] * random.integers(2),
        "input.load_per_mA": 1678,
        "input.drop_per_load": 20 * mV,
        "input.least_step": 6 * mV,
        "input.largest_mA": 500_000,
        "ledger.percent_per_load_h": 40 * ONE,
        "ledger.top": 100 * ONE,
        "ledger.instant_drop": 20 * mV,
        "ledger.least_noise": mV,
        "ledger.least": 4 * ONE,
        "ledger.leaking_below": random.choice([0, 1000 * ONE]),
        "ledger.knot_charges": percents * ONE,
        "ledger.knot_levels": levels.clip(0),
        "ledger.slopes": 8 * mV,
        **dict.fromkeys(("ledger.size_units", "ledger.reading_units", "ledger.cell_uOhm"), 20_000),
    }
    for name in usual.keys() & fitted.keys():
        fitted[name][...] = usual[name]
    return Calibration(table.design, fitted)


def _in_the_ledger(rows: Recording, state: Values, random: Generator) -> None:
    """Each cell has a history of its own."""
    rows.elapsed_ms[:] = _LEDGER_ROUND_MS
    if "ledger.figures" not in state:
        return
    count = len(state["ledger.figures"])
    state["ledger.figures"][:] = _any_order(random, 200 * ONE, (count, 5)) * (
        random.random((count, 5)) < 0.3
    )
    state["ledger.covariance"] >>= random.integers(12)
    state["ledger.pack_covariance"] >>= random.integers(6)
    state["ledger.factor_spread"] >>= random.integers(3)
    state["ledger.usual_resistance"][:] = random.choice([UNLEARNED, 0, 5], count)
    state["ledger.chart_s"][:] = random.choice([0, 60, 120], count)
    state["ledger.verdict"][:] = random.integers(DRAINED + 1, size=count) * (
        state["ledger.chart_s"] > 0
    )


def _any_image(random: Generator, magic: bytes, owner_id: int, layout: Layout) -> bytes:
    """Of version 1, with any numbers that their types can hold."""
    numbers = {}
    for field in layout.fields:
        low, high, shape = field.range.low, field.range.high, layout.shape(field)
        kinds = (
            random.integers(8, size=shape),
            _any_order(random, high, shape).clip(low),
            np.abs(_any_order(random, high, shape)),
            random.integers(low, high, shape, endpoint=True),
        )
        numbers[field.name] = kinds[random.integers(len(kinds))].clip(low, high)
    return images.write_image(magic, owner_id, layout, layout.values(numbers))


def _import(tape: Tape, random: Generator) -> None:
    """Python has no importer of calibrations, so the C on this computer gives that answer."""
    pack, magic = tape.design.pack, images.CALIBRATION_MAGIC
    tape.offer_calibration(_any_image(random, magic, 0, old_calibration(pack)), SHAPE)
    image = _any_image(random, magic, old_shape_id(pack), old_calibration(pack))
    tape.load(imported_calibration(tape.table, image), image)
    image = _any_image(random, images.STATE_MAGIC, 0, old_state(pack))
    tape.offer_state(image[:-1] + bytes([image[-1] ^ 1]), DAMAGED)
    tape.reference.restore_state(image)
    tape.offer_state(image, OK)
