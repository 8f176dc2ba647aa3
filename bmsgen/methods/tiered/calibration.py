"""From a fit to the numbers that a detector works with, by the names in `fields.CALIBRATION`."""

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import Floats
from bmsgen.methods.tiered import constants
from bmsgen.methods.tiered.constants import CHARGE, LEAK, RESISTANCE
from bmsgen.methods.tiered.fields import CALIBRATION
from bmsgen.methods.tiered.fit import LedgerFit, SignalFit, TieredFit
from bmsgen.methods.tiered.scale import Scale
from bmsgen.methods.tiered.shape import MOST_COMPONENTS, Shape, shapes_of
from bmsgen.methods.tiered.training.rounds import least_step_mV, longest_step_s
from bmsgen.pack.description import Pack

LOAD_STEPS = 512  # In training's RMS current.
WEIGHT_STEPS = 1 << 14
READING_STEPS = 64

_ABSURD_DROP_MV, _ABSURD_LOAD = 500.0, 10  # A current must exceed both to be absurd.
# It takes more unanswered steps to refute a current that is not read together with the cells.
MOST_DOUBTS, _CLEARLY_ANSWERED = (32, 12), 0.9
_MOVE_STEPS, LEAST_MOVE = 4, {"voltage": 4.0, "temperature": 0.5}
MODULE_SHARE = {"voltage": 0.4, "temperature": 1.0}  # Of the alarm's limit.
NOISE_SHARE = 0.15  # Of the change stage's floor.
# A cell with charge to spare has no leak. Where balancing is not counted, a leak must be larger,
# and the cell must lack charge.
COUNTED_SURPLUS_PERCENT, UNCOUNTED_DEFICIT_PERCENT, UNCOUNTED_LEAK_FACTOR = 0.5, 1.0, 1.25
# The usual ends of charge: titanate, LFP, sodium-ion, NMC, and high-voltage LiPo.
_FULL_MV, _OVERCHARGE_MV, DEEP_MV = (2800.0, 3650.0, 4000.0, 4200.0, 4350.0), 20.0, 300.0
HARMFUL_DEGC = 45.0

Numbers = dict[str, ArrayLike]


def device_numbers(pack: Pack, fit: TieredFit, scale: Scale) -> dict[str, Floats]:
    """Before they are rounded. Levels start from the lowest valid reading."""
    shapes = shapes_of(pack)
    # The unit of load is the one that the rounded factor gives.
    load_per_mA = scale.number(LOAD_STEPS * scale.one / (1000 * fit.rms_A))
    unit_A = LOAD_STEPS * scale.one / (1000 * load_per_mA)
    numbers = _of_pack(fit, scale, unit_A) | _of_usage(shapes, fit, scale, unit_A)
    numbers["input.load_per_mA"] = load_per_mA if fit.current else 0
    numbers["input.margin"] = [shape.margin * scale.one / fit.sensitivity for shape in shapes]
    each = [_of_signal(s, fit.signals[s.signal], scale, unit_A / fit.rms_A) for s in shapes]
    for name in each[0]:
        parts = [np.asarray(own[name], np.float64) for own in each]
        numbers[name] = np.concatenate(parts) if parts[0].ndim else np.array(parts)
    if fit.ledger:
        numbers |= _of_ledger(shapes[0], fit, fit.ledger, scale, unit_A)
    off = {
        f.name: np.zeros(len(pack.cells) if f.per == "cell" else f.length or ())
        for f in CALIBRATION
    }
    return {name: np.asarray(values, np.float64) for name, values in (off | numbers).items()}


def as_level(shape: Shape, shown: ArrayLike, scale: Scale) -> Floats:
    above = np.asarray(shown, np.float64) - shape.lowest * shape.per_count
    return np.asarray(above.clip(0, shape.range * shape.per_count) * scale.unit(shape))


def _of_pack(fit: TieredFit, scale: Scale, unit_A: float) -> Numbers:
    cells, resistance_mOhm = (
        fit.signals["voltage"],
        fit.current.resistance_mOhm if fit.current else 0,
    )
    absurd_A = max(_ABSURD_DROP_MV / (resistance_mOhm or 1e-9), _ABSURD_LOAD * unit_A)
    answered = fit.current.answered if fit.current else 0
    return {
        "input.period_ms": max(round(1000 * fit.period_s), 1),
        "input.longest_step_ms": round(1000 * longest_step_s(fit.period_s)),
        "input.largest_mA": min(round(1000 * absurd_A), 2**31 - 1),
        "input.drop_per_load": resistance_mOhm * unit_A * scale.mV,
        # With no resistance to go by, the current is never compared with the level.
        "input.least_step": scale.number(
            least_step_mV(cells.step) * scale.mV if resistance_mOhm else 1e12
        ),
        "input.most_doubt": MOST_DOUBTS[answered >= _CLEARLY_ANSWERED],
        "guard.held_ms": round(2000 * cells.held_s),
    }


def _of_signal(shape: Shape, fit: SignalFit, scale: Scale, load: float) -> Numbers:
    unit = scale.unit(shape)
    ceiling = (
        constants.TUNED.CELL_CEILING_mV if shape.is_voltage else constants.TUNED.PROBE_CEILING_degC
    )
    weights = np.zeros((shape.count, MOST_COMPONENTS))
    weights[:, : shape.components] = np.reshape(fit.learned, (-1, shape.count)).T
    return {
        "input.usual_level": as_level(shape, fit.level, scale),
        "input.low_knee": as_level(shape, -np.inf if fit.low_knee is None else fit.low_knee, scale),
        "input.high_knee": as_level(
            shape, np.inf if fit.high_knee is None else fit.high_knee, scale
        ),
        "input.move": max(_MOVE_STEPS * fit.step, LEAST_MOVE[shape.signal]) * unit,
        "input.start": fit.start * unit,
        "input.balancing": fit.balancing * unit,
        "input.offset": np.multiply(fit.offsets, unit),
        "guard.jump": fit.jump * unit,
        "guard.far": fit.far * unit,
        "guard.quiet": np.clip(fit.far - np.abs(fit.offsets).max(), 0, ceiling) * unit,
        "guard.hot": as_level(shape, np.inf if fit.hot is None else fit.hot, scale),
        "change.floor": fit.floor * unit,
        "change.alarm": fit.alarm * unit,
        "change.module": MODULE_SHARE[shape.signal] * fit.alarm * unit,
        "change.first_sigma": np.multiply(fit.sigmas, unit),
        "change.per_level": np.multiply(fit.known[0], scale.one),
        "change.per_load": np.multiply(fit.known[1], unit * load ** (2 - shape.is_voltage)),
        "change.weights": weights * WEIGHT_STEPS,
    }


def _of_ledger(
    shape: Shape, whole: TieredFit, fit: LedgerFit, scale: Scale, unit_A: float
) -> Numbers:
    cell, figures = fit.cell, constants.CELL_FIGURES
    units = np.array([figure.unit for figure in figures])
    percent_per_A_h = 100 / cell.span_Ah
    charges = np.multiply(cell.charges_Ah, percent_per_A_h)
    per_mA = percent_per_A_h / 1000 / units[CHARGE] * scale.one
    least = np.array([figure.least for figure in figures]) / units
    least[LEAK] *= 1 if fit.bleed_mA else UNCOUNTED_LEAK_FACTOR
    fullest_percent = COUNTED_SURPLUS_PERCENT if fit.bleed_mA else -UNCOUNTED_DEFICIT_PERCENT
    cell_uOhm = 1000 * (cell.instant_mOhm + cell.slow_mOhm) * cell.to_25_degC
    # In mAh, µA, 0.01 percent, µΩ and counts.
    plain = units * [
        10 * cell.span_Ah,
        1e4 * cell.span_Ah / 24,
        100,
        cell_uOhm / 100,
        1 / shape.per_count,
    ]
    usual = np.rint(np.divide(fit.resistances_percent, units[RESISTANCE])).clip(-127, 127)
    return {
        "ledger.percent_per_load_h": percent_per_A_h * unit_A * scale.one,
        "ledger.top": charges[-1] * scale.one,
        "ledger.instant_drop": cell.instant_mOhm * unit_A * scale.mV,
        "ledger.slow_drop": cell.slow_mOhm * unit_A * scale.mV,
        "ledger.hysteresis": cell.hysteresis_mV * scale.mV,
        "ledger.bleed": fit.bleed_mA * per_mA,
        "ledger.feed": (fit.bleed_mA if fit.feed_mA is None else -fit.feed_mA) * per_mA,
        "ledger.least_noise": NOISE_SHARE * whole.signals["voltage"].floor * scale.mV,
        "ledger.leaking_below": fullest_percent / units[CHARGE] * scale.one,
        "ledger.cell_uOhm": cell_uOhm,
        "ledger.least": least * scale.one,
        "ledger.size_units": plain * [0, 0.01, 1, 0.1, 1] * READING_STEPS,
        "ledger.reading_units": plain[:-1] * [1, 1, -1, 1] * READING_STEPS,
        "ledger.knot_charges": charges[:-1] * scale.one,
        "ledger.knot_levels": as_level(shape, cell.levels_mV[:-1], scale),
        "ledger.slopes": np.diff(cell.levels_mV) / np.diff(charges) * scale.mV,
        "ledger.is_any_pack": whole.any_pack,
        "ledger.trained_resistance": usual,
    }


def _of_usage(shapes: list[Shape], fit: TieredFit, scale: Scale, unit_A: float) -> Numbers:
    cells, probes, voltage = shapes[0], shapes[-1], fit.signals["voltage"]
    top_mV = fit.ledger.cell.levels_mV[-1] if fit.ledger else voltage.high_knee or _FULL_MV[-2]
    full_mV = next((mV for mV in _FULL_MV if mV + _OVERCHARGE_MV >= top_mV), top_mV)
    return {
        "usage.amperes_per_load": scale.number(unit_A * scale.one) if fit.current else 0,
        "usage.span_mAh": 1000 * fit.ledger.cell.span_Ah if fit.ledger else 0,
        "usage.overcharged": as_level(cells, full_mV + _OVERCHARGE_MV, scale),
        "usage.deep": as_level(cells, (voltage.low_knee or 0) - DEEP_MV, scale),
        "usage.harmful_heat": as_level(probes, HARMFUL_DEGC, scale),
        "usage.freezing": as_level(probes, 0.0, scale),
    }
