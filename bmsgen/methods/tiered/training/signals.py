"""Fits the limits of the guard and of the change tier to the cells, or to the probes."""

from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.fit import stored
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.fit import CellType, SignalFit
from bmsgen.methods.tiered.training.patterns import Patterns, fit_patterns
from bmsgen.methods.tiered.training.rounds import RoundKeeper, Rounds
from bmsgen.pack.description import Signal


class Least(NamedTuple):
    """What healthy packs do that one log may not show. The log can only raise these."""

    jump: float
    far: float
    alarm: float
    floor: float
    coarse_floor: float  # The floor for the usual sensors, whose step is 1 mV or 1 °C.
    start: float
    balancing: float


LEAST: dict[Signal, Least] = {
    "voltage": Least(250.0, 150.0, 50.0, 1.0, 4.5, 10.0, 4.0),
    "temperature": Least(5.0, 10.0, 3.0, 0.1, 2.0, 0.5, 0.4),
}
HOT_DEGC = 60.0
_MOST_WIDENING = 4.0
_LASTING_ROUNDS, _MOST_FLOORS, _FADED = 5, 10, 0.01
_WHOLE_SWITCH = 0.9  # Of the share of a round for which a cell is bled.
_USUAL_STEP = 1.0
_FEW_PEERS = 2
_USUAL_LOW_KNEE_MV = 3500.0
_HIGHEST_FLAT_MV = 3450.0
_LFP_KNEES_MV = (3200.0, 3380.0)
_KNEE_DEPTH_MV = 50.0
_STEEP_TOP = 2.0  # Times the curve's mean slope.


def fit_signal(
    keeper: RoundKeeper, rounds: Rounds, rms_A: float, cell: CellType | None
) -> SignalFit:
    shape, least = keeper.shape, LEAST[keeper.shape.signal]
    seen = keeper.finest_changes[np.isfinite(keeper.finest_changes)]
    step = round(float(np.median(seen)), 3) if len(seen) else _USUAL_STEP
    step = step if step <= least.jump / 4 else _USUAL_STEP
    # A coarse sensor can sit a whole step off for hours, and its pack is a real and restless one.
    # And a few peers say little of how far sound channels may part.
    roughness = max(min(step, _USUAL_STEP) ** 2, _FEW_PEERS / shape.count)
    floor = max(least.floor, least.coarse_floor * roughness, 1.5 * step)
    patterns = fit_patterns(shape, rounds, rms_A, floor / 16)

    low_knee, high_knee = knees(cell, patterns.levels) if shape.is_voltage else (None, None)
    highest = patterns.levels + patterns.residuals.max(axis=1)
    between = (patterns.levels > (low_knee or -np.inf)) & (highest < (high_knee or np.inf))
    between |= not between.any()
    errors, wander = np.abs(patterns.errors[between]), np.abs(patterns.wander[between])
    usual = np.median(errors, axis=1, keepdims=True)
    sigmas = np.minimum(errors, floor / 2 + 4 * usual).mean(axis=0)
    is_plain = between & ~_is_excused(rounds)
    floor = _quiet_floor(floor, np.abs(patterns.errors) * is_plain[:, None], sigmas)
    numbers = {
        "step": step,
        "held_s": held_rows(keeper)
        * keeper.period_s
        * (2 * np.sort(keeper.jumps)[-2] > least.far)
        * shape.is_voltage,
        "jump": _widened(least.jump, 1.25 * keeper.jumps),
        "far": _widened(
            least.far, 1.5 * np.abs(patterns.residuals - patterns.offsets)[between].max(axis=0)
        ),
        "floor": floor,
        "alarm": max(least.alarm, 2 * floor),
        "start": _widened(least.start, wander.max(axis=0)),
        "balancing": _balancing(rounds, patterns, least) if shape.is_voltage else least.balancing,
        "level": patterns.levels.mean(),
        "offsets": patterns.offsets,
        "sigmas": sigmas,
        "known": patterns.known,
        "learned": patterns.learned,
    }
    hot = None if shape.is_voltage else stored(max(HOT_DEGC, rounds.level.max() + 10))
    rounded = {name: stored(values) for name, values in numbers.items()}
    return SignalFit(**rounded, hot=hot, low_knee=low_knee, high_knee=high_knee)


def _is_excused(rounds: Rounds) -> Flags:
    """Where the device would give an allowance: after balancing, and after a long gap."""
    raised = rounds.bled.any(axis=1) | (rounds.gap_s > 3600 * TUNED.BASELINE_h)
    return rounds.smoothed(raised.astype(np.float64), TUNED.ALLOWANCE_FADE_h) > _FADED


def _quiet_floor(floor: float, errors: Floats, sigmas: Floats) -> float:
    """Raised until the training rows would name at most one channel. What two sound channels have
    done for minutes, as under a balancer that is not flagged, others will do."""
    if len(errors) < _LASTING_ROUNDS:
        return floor
    beyond = errors**2 - (TUNED.SIGMA_WEIGHT * sigmas) ** 2
    whole = beyond[: len(beyond) // _LASTING_ROUNDS * _LASTING_ROUNDS]
    lasting = whole.reshape(-1, _LASTING_ROUNDS, errors.shape[1]).min(axis=1).max(axis=0)
    return float(np.clip(np.sqrt(max(np.sort(lasting)[-2], 0)), floor, _MOST_FLOORS * floor))


def _widened(usual: float, sizes: Floats) -> float:
    """By the second worst channel, since the worst may be failing."""
    return float(np.clip(np.sort(sizes)[-2], usual, _MOST_WIDENING * usual))


def knees(cell: CellType | None, levels_mV: Floats) -> tuple[float, float | None]:
    """Where the fitted curve turns steep. A knee that training never reached is taken to lie
    where it usually does, or just beyond what training saw."""
    lowest, middle, highest = np.quantile(levels_mV, [0.002, 0.5, 0.998]).round().tolist()
    may_be_flat = middle < _HIGHEST_FLAT_MV
    low = min(lowest, _LFP_KNEES_MV[0] if may_be_flat else _USUAL_LOW_KNEE_MV)
    high = max(highest, _LFP_KNEES_MV[1]) if may_be_flat else None
    if cell:
        curve_mV = np.array(cell.levels_mV)
        slopes = np.diff(curve_mV) / np.diff(cell.charges_Ah)
        gentle = np.flatnonzero(slopes <= _STEEP_TOP * np.ptp(curve_mV) / cell.charges_Ah[-1])
        # The fit leaves the low knee out, so levels well below the curve show that there is one.
        low = round(curve_mV[0]) if lowest < curve_mV[0] - _KNEE_DEPTH_MV else low
        # While the pack charges, the knee lies higher by both branches of the hysteresis.
        low += round(2 * cell.hysteresis_mV)
        steep_from = round(curve_mV[gentle[-1] + 1])
        high = steep_from if highest > steep_from + _KNEE_DEPTH_MV else high
    return low, high


def _balancing(rounds: Rounds, patterns: Patterns, least: Least) -> float:
    """The balancer's current flows in the sense wires, so switching it moves the readings. A
    switch within a round shows by parts, so the rounds on either side are compared."""
    switched = np.abs(rounds.bled[2:] - rounds.bled[:-2]) > _WHOLE_SWITCH
    steps = np.abs(rounds.residuals[2:] - rounds.residuals[:-2])[switched]
    if not len(steps):
        return least.far / 2
    return float(np.clip(2 * np.quantile(steps, 0.9), least.balancing, least.far))


def held_rows(keeper: RoundKeeper) -> int:
    """For how many rows a logger repeats each reading, if it does so for more than 2 s."""
    runs = keeper.run_rows
    rows = int(runs[:-1].argmax())
    is_regular = 2 * runs[max(rows - 1, 0) : rows + 2].sum() > runs.sum()
    return rows if rows > 2 and is_regular and rows * keeper.period_s > 2 else 0
