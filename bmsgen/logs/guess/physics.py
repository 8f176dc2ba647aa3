"""What a battery can do. Every guess is judged here, by numbers alone.

Arrays are [rows, channels], with NaN for no reading. What is empty or constant is no evidence.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bmsgen.logs.containers import Flags, Floats
from bmsgen.pack.description import Signal
from bmsgen.pack.units import WORTH, Unit

Voltages = NDArray[np.floating]
Extremes = Sequence[tuple[bool, Floats]]  # Columns in °C of the lowest (True) or highest probe.

CELL_V = (1.0, 5.0)  # From NiMH to the highest lithium chemistry.
BLOCK_V = (0.5, 60.0)  # A flat cell, or several cells measured as one.
ORDINARY_DEGC = (-30.0, 55.01)
POSSIBLE_DEGC = (-45.0, 160.0)
SEASON_DEGC = 25.0  # How far one pack's usual temperature may move.
MOST_AMPERES = 5000  # Beyond it are the values that mean "unknown".
SURELY_MOVES = 0.6
NO_CELL = (0, 65_535, 65_534, 65.535, 65.534, 66.535, 6.5535, 32_767, 255)
NO_PROBE = (0, 255, 254, 511, 65_535, 32_767, -32_768, 6553.5, 3276.7, -40, -127, -128, -273, -400)

_CELL_LEVELS = {
    "V": BLOCK_V, "10mV": (180, 500), "mV": (500, 18_000), "100uV": (18_000, 50_000),
    "uV": (5e5, 5e6),
}  # fmt: skip
_OPEN_PROBE_DEGC = -33.0  # An open input reads the bottom of its table, about -40, with jitter.
_APART: dict[Signal, float] = {"voltage": 1.0, "temperature": 20.0}  # In V and °C.
_LAGS = (1, 4, 16, 64)  # In rows: some loggers sample the current long before the cells.
_SLOW_LAGS = (16, 64, 256, 1024, 4096)
_LEAST_SLOW_SWING_V = 0.03
_WRAPS = (65.536, 655.36, 6553.6, 65_536.0)  # Of 16 bits, at each usual scale.
_LEAST_WRAPPED_ROWS = 5
_MOST_STEPS = 200_000


def is_within(value: float | None, limits: tuple[float, float]) -> bool:
    return value is not None and limits[0] <= value < limits[1]


def typical(values: Floats, sentinels: Sequence[float] = ()) -> float | None:
    """The median of the columns' medians, so that no one channel decides."""
    columns = np.atleast_2d(values.T)
    columns = np.sort(np.where(np.isin(columns, sentinels), np.nan, columns))  # NaN comes last.
    counts = np.count_nonzero(~np.isnan(columns), axis=1)
    filled = np.flatnonzero(counts)
    below, above = (columns[filled, (counts[filled] - step) // 2] for step in (1, 0))
    medians = np.sort(below / 2 + above / 2)
    return float(medians[len(medians) // 2]) if len(medians) else None


def column_levels(values: Floats) -> Floats:
    """Each column's median without its zeros, or NaN."""
    return np.array([typical(column, (0,)) or np.nan for column in values.T])


def varies(values: Floats) -> Flags:
    return np.asarray(np.fmin.reduce(values) < np.fmax.reduce(values))


def are_whole(values: Floats) -> bool:
    return not np.nan_to_num(values % 1).any()


def cell_level(values: Floats) -> float | None:
    """The typical reading, as logged."""
    values = np.abs(values)
    values[(values < 0.1) | np.isin(values, NO_CELL)] = np.nan
    # Unused inputs may outnumber the cells. They hold a constant, or a few counts of noise.
    most = np.fmax.reduce(values)
    is_real = (most >= 0.5) & ((most >= 100) | np.nan_to_num(values % 1).any(axis=0))
    for is_telling in (is_real & varies(values), is_real & ~varies(values)):
        if is_telling.sum() > 1:
            return _settled_level(values[:, is_telling])
    return typical(values)


def _settled_level(values: Floats) -> float | None:
    """Leaves out the high readings of a start-up. Gives volts if only some rows are in mV."""
    level, latest = typical(values), typical(values[-(len(values) // 10 + 1) :])
    if level and latest and 1.5 < level / latest < 2.7:
        return latest
    if level and 1000 < level < 5000:
        in_volts = (np.abs(values * 1000 / level - 1) < 0.3) & (values % 1 != 0)
        if in_volts.any(axis=0).all() and in_volts.mean() > 0.05:
            return level / 1000
    return level


def cell_unit_at(level: float | None) -> str | None:
    return next((unit for unit, limits in _CELL_LEVELS.items() if is_within(level, limits)), None)


def are_volts(level: float | None, unit: str | None, limits: tuple[float, float]) -> bool:
    return bool(level and unit and is_within(level * WORTH[unit], limits))


def thousandfold(values: Floats, level: float) -> float:
    """What brings a column in V to cells that read `level` in mV, or the reverse. Otherwise 1."""
    own = typical(np.abs(values), NO_CELL) or 0
    if abs(own / 1000 / level - 1) < 0.2:
        return 1e-3
    # A dead cell reads a few whole millivolts.
    return 1e3 if abs(own * 1000 / level - 1) < 0.2 and not are_whole(values) else 1


def are_in_series(values: Floats) -> bool:
    """Cells in series lie close together, and are not small whole numbers."""
    levels = [level for column in np.abs(values).T if (level := typical(column, (0, 65_535)))]
    middle = float(np.median(levels))
    is_count = middle < 500 and are_whole(values)
    return not is_count and np.median(np.abs(np.array(levels) - middle)) < 0.02 * middle


def are_taps(levels: Floats) -> bool:
    """Each one cell above the one before."""
    return np.allclose(levels / levels[0], np.arange(1, len(levels) + 1), rtol=0.1)


def probe_level(values: Floats) -> float | None:
    """The typical reading, as logged."""
    values = np.where((np.abs(values + 40) < 4) | np.isin(values, NO_PROBE), np.nan, values)
    # Unused inputs may outnumber the probes, and hold any constant.
    return typical(values[:, varies(values)] if varies(values).sum() > 1 else values)


def are_probes(values: Floats) -> bool:
    """Of one pack, and in °C: ordinary, close to each other, slow, and not constant."""
    middle = np.median(np.nan_to_num(values), axis=1, keepdims=True)
    is_close = np.mean(np.abs(values - middle) < 10) > 0.9
    is_slow = (typical(np.abs(np.diff(values, axis=0))) or 0) < 3
    is_ordinary = is_within(probe_level(values), (5, 55))
    return bool(is_ordinary and is_close and is_slow and varies(values).any())


def has_fahrenheit_steps(values: Floats) -> bool:
    """Whether all are converted hundredths of a °C. By chance, only one value in nine is."""
    distinct = np.unique(values[~np.isnan(values) & ~np.isin(values, NO_PROBE)])
    hundredths = (distinct - 32) / 1.8 * 100
    return len(distinct) >= 5 and bool(np.all(np.abs(hundredths - np.round(hundredths)) < 0.01))


def unit_by_extremes(probes: Floats, extremes: Extremes, units: Sequence[Unit]) -> Unit | None:
    """The unit under which the probes agree with the columns of their lowest or highest."""
    probes = np.where(np.isin(probes, NO_PROBE), np.nan, probes)
    ends = np.fmax.reduce(probes, axis=1), np.fmin.reduce(probes, axis=1)
    misses = []
    for unit in units:
        steady = set()
        for is_lowest, degC in extremes:
            own = unit.convert(ends[is_lowest])
            if len(own) != len(degC):  # Of another table, with another period.
                own = np.full(len(degC), typical(own), float)
            miss = typical(np.abs(own - degC))
            if miss is None or miss > 1.5 or not is_within(typical(degC), POSSIBLE_DEGC):
                continue
            # A constant may be a setting. It counts only if both ends are that steady, and not 0.
            if typical(degC) and np.mean(np.abs(own - degC) > 0.5) < 0.1:
                steady.add(is_lowest)
            # Any fraction of a degree is near extremes that are near 0.
            is_telling = unit.factor > 0.5 or abs(typical(degC) or 0) > 3
            if is_telling and (varies(degC) or len(steady) == 2):
                misses.append((miss, unit))
    return min(misses, key=lambda pair: pair[0], default=(0, None))[1]


def correlation(current: Floats, cell_V: Voltages, lag: int = 1) -> float:
    """Of their steps; 0 where it may be chance."""
    later = np.arange(lag, len(current), len(current) // _MOST_STEPS + 1)
    steps = np.stack([values[later] - values[later - lag] for values in (current, cell_V)])
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    if not (size := np.prod(np.linalg.norm(steps, axis=1))):
        return 0.0
    found = float(steps[0] @ steps[1] / size)
    return found if abs(found) > max(0.15, 4 * np.sqrt(lag / steps.shape[1])) else 0.0


def bearing(current: Floats, cell_V: Voltages, lags: Sequence[int] = _LAGS) -> Floats:
    """How closely the cells rise with it, and how closely they fall, each from 0 to 1."""
    found = [correlation(current, cell_V, lag) for lag in lags if len(cell_V)]
    return np.abs([max([0.0, *found]), min([0.0, *found])])


def sign_shown(current: Floats, cell_V: Voltages) -> str | None:
    """Which way is positive. Cells fall as discharge current steps up, and while it flows."""
    shown, levels = [bearing(current, cell_V)], cell_V[np.isfinite(cell_V)]
    if len(levels) and np.ptp(np.quantile(levels, (0.05, 0.95))) > _LEAST_SLOW_SWING_V:
        shown.append(bearing(np.nancumsum(current), cell_V, _SLOW_LAGS))
    rising, falling = max(shown, key=max)
    return "charge" if rising > 2 * falling else "discharge" if falling > 2 * rising else None


def possible_wrap(logged: Floats) -> float | None:
    """The range of a 16-bit count, if the values reach its upper half and skip its middle."""
    for wrap in _WRAPS:
        shares = logged[np.isfinite(logged)] / wrap
        # The top few codes mean "unknown", and so may the odd value outside the range.
        _, middle, upper, _ = counts = np.histogram(shares, (0, 0.45, 0.55, 1 - 3 / 2**16, 1))[0]
        if upper >= _LEAST_WRAPPED_ROWS and not middle and counts.sum() > 0.99 * len(shares):
            return wrap
    return None


def moves_the_cells(values: Floats, cells: Floats) -> float:
    """How surely, from 0 to 1. The pack's voltage follows them too, but stays near its level."""
    known, level = values[~np.isnan(values) & (values != 0)], typical(values, (0,))
    if not level or len(np.unique(values)) < 6 or np.mean(np.abs(known / level - 1) < 0.25) > 0.9:
        return 0.0
    middle = np.median(np.abs(np.nan_to_num(cells)), axis=1)
    # In a row of totals or of zeros, every column jumps together with the cells.
    is_sample = np.abs(middle / (typical(middle, (0,)) or np.nan) - 1) < 0.5
    return abs(correlation(values, np.where(is_sample, middle, np.nan)))


def is_one_of(values: Floats, peers: Floats, level: float, near: float) -> bool:
    """Stays near its peers, and is not their mean, middle, highest or lowest."""
    live = np.array([abs((typical(peer) or 0) - level) < 0.5 * level for peer in peers.T])
    rows = ~np.isnan(values) & ~np.isnan(peers[:, live]).any(axis=1)
    if not rows.any() or not live.any():
        return False
    values, peers = values[rows], peers[rows][:, live]
    middle = np.median(peers, axis=1)
    if np.median(np.abs(values - middle)) > near or (varies(middle) and not varies(values)):
        return False
    steps = np.diff(np.unique(values))
    rounding = 0.51 * steps.min() if len(steps) else 0
    summaries = (peers.mean(axis=1), middle, peers.max(axis=1), peers.min(axis=1))
    return not any(np.mean(np.abs(values - s) <= rounding + 1e-9) > 0.95 for s in summaries)


def lack_sensors(signal: Signal, least: Floats, most: Floats) -> Flags:
    """By each channel's lowest and highest valid reading in V or °C; inf and -inf if none."""
    is_silent, is_constant = least > most, least == most
    is_open = (most < _OPEN_PROBE_DEGC) if signal == "temperature" else is_silent
    is_zero = is_constant & (least == 0) if signal == "temperature" else is_silent
    working = ~(is_silent | is_open | is_zero)
    if not working.any():
        return np.asarray(is_silent | is_constant | (most < _OPEN_PROBE_DEGC - 3))
    peers = working & ~is_constant if (working & ~is_constant).any() else working
    coolest, warmest = np.median(least[peers]), np.median(most[peers])
    is_far = np.maximum(coolest - most, least - warmest) > _APART[signal]
    is_zero = is_zero & (max(abs(coolest), abs(warmest)) > 3)  # Unless the pack is freezing.
    return np.asarray(is_silent | is_zero | ((is_constant | is_open) & is_far))
