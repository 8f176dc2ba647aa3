"""Tells whether a log's cells can be of a model's type: their chemistry, capacity and resistance.

A wrong refusal would hide faults. So this looks only at the median cell while the cells agree,
gives the log the benefit of every uncertainty, and objects only to what lasts for hours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Floats, Integers
from bmsgen.methods.tiered.fit import CellType, TieredFit
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording, Source

_BLOCK_MS = 1 << 17
_BLOCK_H = _BLOCK_MS / 3_600_000
# Where titanate, iron phosphate and the layered oxides hold nearly all of their charge.
_WORKING_MV = ((1900.0, 2800.0), (3000.0, 3480.0), (3400.0, 4400.0))
_FLAT_MV = 150.0  # Below its working range, a cell of the type falls by more.
_LEAST_CAPACITY, _MOST_CAPACITY = 0.6, 1.5  # Of the type's. A pack is worn out at 0.7 or so.
_ODD_RESISTANCE, _MOST_RESISTANCE = 3.0, 6.0  # Of the type's, at one temperature.
_ACTIVATION_K = 4800.0  # Twice the usual, since the cold must never be taken for another type.
_CELLS_READ, _AGREEING_MV = 15, 150.0
_LEAST_BLOCKS, _WINDOW_BLOCKS, _MOST_BLOCKS = 28, 332, 8000  # An hour, 12 hours and 12 days.
_LEAST_SWING = 0.2  # Of the span.
_PLATEAU_SHIFT_MV = 15.0  # Cold and age move a plateau by so much.
_SLOWEST_H = 50.0  # A discharge that would take longer is no use of the pack.
_HOURS_IN_A_SPAN = 5.0  # At the usual current, for a model without a curve.


@dataclass(frozen=True)
class _Blocks:
    """Means over about two minutes, so that the log's period does not matter."""

    level_mV: Floats
    current_A: Floats
    degC: Floats  # Of the coldest probe that is read. NaN without one.
    stretch: Floats  # Rises wherever blocks are missing.


class Unlikeness(NamedTuple):
    words: str
    is_certain: bool


def unlikeness(model: Model, source: Source) -> Unlikeness | None:
    """What shows or suggests that the log is of another type, if anything does."""
    blocks, fit = _blocks(source), model.whole
    if not isinstance(fit, TieredFit) or not len(blocks.level_mV):
        return None
    measured_mOhm = _resistance_mOhm(blocks)
    if not fit.ledger:
        resting_mV = blocks.level_mV + (measured_mOhm or 0) * blocks.current_A
        span_Ah = _HOURS_IN_A_SPAN * (fit.current.rms_A if fit.current else 0)
        return _other_chemistry(fit.signals["voltage"].level, span_Ah, blocks, resting_mV)
    cell = fit.ledger.cell
    factor = measured_mOhm / (cell.instant_mOhm + cell.slow_mOhm) if measured_mOhm else 1.0
    drop_mV = factor * (cell.instant_mOhm * blocks.current_A + cell.slow_mOhm * _slow_A(blocks))
    middle_mV = float(np.interp(cell.charges_Ah[-1] / 2, cell.charges_Ah, cell.levels_mV))
    resting_mV = blocks.level_mV + drop_mV
    found = _other_chemistry(middle_mV, cell.span_Ah, blocks, resting_mV)
    if found or not measured_mOhm:
        return found
    return (
        _other_capacity(cell, blocks, drop_mV)
        or _other_resistance(cell, blocks, factor)
        or _other_plateaus(cell, blocks, resting_mV)
    )


def _other_chemistry(
    middle_mV: float, span_Ah: float, blocks: _Blocks, resting_mV: Floats
) -> Unlikeness | None:
    """By where the pack gives its charge. Outside its working range a cell has little to give."""
    working = next((ends for ends in _WORKING_MV if ends[0] <= middle_mV <= ends[1]), None)
    if working is None:
        return None
    # A current sensor's bias, or one that is stuck, gives no charge.
    is_real = _falls_with(np.diff(blocks.level_mV), np.diff(blocks.current_A))
    is_giving = (blocks.current_A > span_Ah / _SLOWEST_H) & is_real
    given_Ah = blocks.current_A * _BLOCK_H * is_giving
    is_used = given_Ah.sum() > span_Ah / 10 > 0 and np.count_nonzero(given_Ah) >= _LEAST_BLOCKS
    weights = given_Ah if is_used else np.ones(len(given_Ah))
    low, usual, high = np.quantile(
        resting_mV, [0.1, 0.5, 0.9], weights=weights, method="inverted_cdf"
    )
    is_below = high < working[0] and (high - low < _FLAT_MV or given_Ah.sum() > span_Ah)
    # A resistance that is overrated must not lift a cell out of its range.
    is_above = low > working[1] and np.average(blocks.level_mV, weights=weights) > working[1]
    if not (is_below or is_above):
        return None
    return Unlikeness(
        f"its cells work at about {usual / 1000:.1f} V and the model's at "
        f"{middle_mV / 1000:.1f} V, as in another chemistry",
        bool(is_used),
    )


def _other_capacity(cell: CellType, blocks: _Blocks, drop_mV: Floats) -> Unlikeness | None:
    bounds = np.sort(_capacity_bounds(cell, blocks, drop_mV), axis=0)
    if not len(bounds):
        return None
    # More than half of them must agree.
    least, most = bounds[(len(bounds) - 1) // 2, 0], bounds[len(bounds) // 2, 1]
    if least * _LEAST_CAPACITY <= 1 <= most * _MOST_CAPACITY:
        return None
    return Unlikeness(_holds(2 / (least + most)), len(bounds) > 1)


def _capacity_bounds(cell: CellType, blocks: _Blocks, drop_mV: Floats) -> Floats:
    """For each long charge or discharge: the least and the most that the curve allows for it, over
    the charge that was counted."""
    resting_mV = blocks.level_mV + drop_mV
    own_mV = 4 + cell.hysteresis_mV / 2 + np.abs(drop_mV) / 8  # What each level may be off by,
    shared_mV = np.array([-1, 0, 1]) * (8 + cell.hysteresis_mV)  # and all of them together.
    reach_mV = own_mV + shared_mV[-1]
    # Beyond the curve's ends, any amount of charge may lie.
    is_inside = (resting_mV - reach_mV > cell.levels_mV[0]) & (
        resting_mV + reach_mV < cell.levels_mV[-1]
    )
    least_Ah, most_Ah = (
        np.interp(
            (resting_mV + side * own_mV)[:, None] + shared_mV, cell.levels_mV, cell.charges_Ah
        )
        for side in (-1, 1)
    )
    held_Ah, bounds = -np.cumsum(blocks.current_A) * _BLOCK_H, []
    for stretch in np.split(np.arange(len(held_Ah)), np.flatnonzero(np.diff(blocks.stretch)) + 1):
        for window in np.array_split(stretch, -(-len(stretch) // _WINDOW_BLOCKS)):
            if not len(inside := window[is_inside[window]]):
                continue
            empty, full = inside[held_Ah[inside].argmin()], inside[held_Ah[inside].argmax()]
            counted_Ah = held_Ah[full] - held_Ah[empty]
            least = max(min(least_Ah[full] - most_Ah[empty]), 0)
            most = max(most_Ah[full] - least_Ah[empty])
            if max(counted_Ah, least) >= _LEAST_SWING * cell.span_Ah and most > 0:
                bounds.append((least / counted_Ah, most / counted_Ah))
    return np.array(bounds)


def _other_plateaus(cell: CellType, blocks: _Blocks, resting_mV: Floats) -> Unlikeness | None:
    """A flat curve allows almost any charge between two levels. But a discharge from full has the
    curve's shape, stretched by the capacity. That shape is slight, so this is never certain."""
    if not cell.is_flat:
        return None
    top_Ah, ratios = cell.charges_Ah[-1], np.geomspace(0.2, 5, 65)
    knee_mV = np.interp(top_Ah - cell.span_Ah / 100, cell.charges_Ah, cell.levels_mV)
    is_plausible = (ratios >= _LEAST_CAPACITY) & (ratios <= _MOST_CAPACITY)
    is_full, found = (resting_mV > knee_mV) & (blocks.current_A > -cell.span_Ah / _SLOWEST_H), []
    cuts = np.flatnonzero(is_full | (np.diff(blocks.stretch, prepend=0) > 0))
    for first, stop in zip(cuts, [*cuts[1:], len(is_full)], strict=False):
        drawn_Ah = np.cumsum(blocks.current_A[first:stop]) * _BLOCK_H
        # Only new depths count, since those are all on one branch of the hysteresis.
        kept = (drawn_Ah == np.maximum.accumulate(drawn_Ah)) & (drawn_Ah > cell.span_Ah / 20)
        if is_full[first] and np.count_nonzero(kept) >= _LEAST_BLOCKS:
            places_Ah = top_Ah - drawn_Ah[kept] / ratios[:, None]
            curves_mV = np.interp(places_Ah, cell.charges_Ah, cell.levels_mV)
            errors_mV = resting_mV[first:stop][kept] + cell.hysteresis_mV - curves_mV
            misplaced_mV = np.maximum(np.abs(errors_mV.mean(axis=1)) - _PLATEAU_SHIFT_MV, 0)
            misfits = errors_mV.std(axis=1) + misplaced_mV
            is_clear = 1.5 * misfits.min() < misfits[is_plausible].min()
            found.append(ratios[misfits.argmin()] if is_clear else 1.0)
    ratio = float(np.quantile(found, 0.5, method="nearest")) if len(found) > 1 else 1.0
    return None if ratio == 1 else Unlikeness(_holds(ratio), False)


def _holds(ratio: float) -> str:
    return (
        f"its cells hold about {ratio:.2g} times the charge of the model's, if its current is "
        "read in the right unit"
    )


def _other_resistance(cell: CellType, blocks: _Blocks, factor: float) -> Unlikeness | None:
    """This shows another size of cell on any curve. A low one may be a logger's lag."""
    if np.isnan(blocks.degC).any():
        return None
    coldest_K = 273.15 + min(float(np.quantile(blocks.degC, 0.1)), 25)
    from_cold = float(np.exp(_ACTIVATION_K * (1 / coldest_K - 1 / 298.15)))
    least = factor / from_cold / max(cell.to_25_degC, 1) ** 2
    most = factor / min(cell.to_25_degC, 1) ** 2
    if least <= _ODD_RESISTANCE and most >= 1 / _ODD_RESISTANCE:
        return None
    return Unlikeness(
        f"its cells have about {factor:.2g} times the resistance of the model's, if its current "
        "is read in the right unit",
        least > _MOST_RESISTANCE,
    )


def _falls_with(steps_mV: Floats, steps_A: Floats) -> bool:
    """The cells do not follow a current whose sensor has failed."""
    falls = -np.sign(steps_mV) * steps_A
    return bool(falls.sum() > np.abs(falls).sum() / 2)


def _resistance_mOhm(blocks: _Blocks) -> float | None:
    """From second differences, which leave out the slope of the curve."""
    is_steady = blocks.stretch[2:] == blocks.stretch[:-2]
    steps_A, steps_mV = (
        np.diff(each, 2)[is_steady] for each in (blocks.current_A, blocks.level_mV)
    )
    if len(steps_A) < _LEAST_BLOCKS or not _falls_with(steps_mV, steps_A):
        return None
    # The median, since a knee, a short or a collapse is a few steps that outweigh all others.
    large = np.argsort(np.abs(steps_A))[-_LEAST_BLOCKS // 2 - len(steps_A) // 20 :]
    large = large[steps_A[large] != 0]
    return max(float(np.median(-steps_mV[large] / steps_A[large])), 0) or None


def _slow_A(blocks: _Blocks) -> Floats:
    slow_A, filtered = 0.0, []
    for current_A, is_new in zip(blocks.current_A, np.diff(blocks.stretch, prepend=0), strict=True):
        slow_A = current_A / 8 + (0 if is_new else slow_A * 7 / 8)
        filtered.append(slow_A)
    return np.array(filtered)


def _blocks(source: Source) -> _Blocks:
    numbers, sums = [np.zeros(0, np.int64)], [np.zeros((0, 4))]
    for chunk in source.chunks():
        own, total = _sums(chunk.time_ms // _BLOCK_MS, _readings(chunk))
        numbers.append(own)
        sums.append(total)
        if sum(map(len, numbers)) > _MOST_BLOCKS:
            break
    number, total = _sums(np.concatenate(numbers), np.concatenate(sums))
    is_filled = total[:, 0] >= _BLOCK_MS / 2
    level_mV, current_A, degC = (total[is_filled, 1:] / total[is_filled, :1]).T
    stretch = np.cumsum(np.diff(number[is_filled], prepend=-2) > 1, dtype=np.float64)
    return _Blocks(level_mV, current_A, degC, stretch)


def _sums(numbers: Integers, rows: Floats) -> tuple[Integers, Floats]:
    own, firsts = np.unique(numbers, return_index=True)
    return own, np.add.reduceat(rows, firsts) if len(own) else rows


def _readings(chunk: Recording) -> Floats:
    """Each row's logged time, and that times its level, current and temperature."""
    device = chunk.pack.device
    some = np.unique(np.linspace(0, len(chunk.pack.cells) - 1, _CELLS_READ).astype(int))
    cells_mV = np.sort(chunk.cells[:, some]) * device.shown_per_count("voltage")
    low_mV, level_mV, high_mV = (cells_mV[:, len(some) * k // 4] for k in (1, 2, 3))
    least_V, most_V = device.valid_cell_V
    is_logged = chunk.elapsed_ms <= max(_BLOCK_MS, 2 * float(np.median(chunk.elapsed_ms)))
    is_sound = is_logged & (high_mV - low_mV < _AGREEING_MV)
    is_sound &= (level_mV >= 1000 * least_V) & (level_mV <= 1000 * most_V)
    degC = np.full(chunk.rows, np.nan)
    if chunk.pack.probes:
        coldest = chunk.probes.min(axis=1, where=chunk.probe_flags == 0, initial=32_767)
        degC = np.where(coldest < 32_767, coldest * device.shown_per_count("temperature"), -30.0)
    columns = np.column_stack([np.ones(chunk.rows), level_mV, chunk.known_current_mA / 1000, degC])
    return np.asarray(columns * (np.minimum(chunk.elapsed_ms, _BLOCK_MS) * is_sound)[:, None])
