"""Finds the unit and the offset of temperatures, or says what is in doubt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.context import Context, line
from bmsgen.logs.names import Column
from bmsgen.logs.tables.table import Table, some_of
from bmsgen.logs.units import Floats, Scale, typical_of
from bmsgen.pack.settings import ProbeHabit

_DEGREES = {  # °C in one step, and the reading at 0 °C.
    "degC": (1.0, 0.0), "ddegC": (0.1, 0.0), "cdegC": (0.01, 0.0), "mdegC": (0.001, 0.0),
    "degF": (5 / 9, 32.0), "K": (1.0, 273.15), "dK": (0.1, 2731.5),
}  # fmt: skip
_NO_PROBE = (0, 255, 254, 511, 65_535, 32_767, -32_768, 6553.5, 3276.7, -40, -127, -128, -273, -400)
_ORDINARY_DEGC = (-30.0, 55.0)
_SEASON_DEGC = 25.0
_ROOM_DEGC = 25.0
_OFFSET_HANDICAP_DEGC = 5.0  # Another unit is more common than an offset.
_FIRST_ROWS = 10


@dataclass(frozen=True)
class ProbeReading:
    unit: str = "degC"
    offset: float = 0.0

    @property
    def scale(self) -> Scale:
        factor, zero = _DEGREES[self.unit]
        return Scale(factor, zero + self.offset)

    def degC(self, value: float) -> float:
        return (value - self.scale.zero) * self.scale.factor

    def is_possible(self, level: float) -> bool:
        return -45 < self.degC(level) < 160

    def __str__(self) -> str:
        shown = {"degC": "°C", "degF": "°F", "ddegC": "0.1 °C", "cdegC": "0.01 °C", "dK": "0.1 K"}
        return shown.get(self.unit, self.unit) + (f" plus {self.offset:g}" if self.offset else "")


_PLAIN, _PLUS_40, _FAHRENHEIT = ProbeReading(), ProbeReading("degC", 40), ProbeReading("degF")
_PROBE_READINGS = (
    _PLAIN, _PLUS_40, ProbeReading("degC", 50), ProbeReading("ddegC", 400),
    *(ProbeReading(unit) for unit in _DEGREES if unit != "degC"),
)  # fmt: skip


def probe_level(table: Table, probes: Sequence[Column]) -> float | None:
    """The typical reading, as logged."""
    for columns in (some_of(probes), probes):
        values = table.samples(columns)
        values = np.where((np.abs(values + 40) < 4) | np.isin(values, _NO_PROBE), np.nan, values)
        # Unused inputs may outnumber the probes, and hold any constant.
        varies = np.fmin.reduce(values) < np.fmax.reduce(values)
        level = typical_of(values[:, varies] if varies.sum() > 1 else values, ())
        if level is not None:
            break
    return level


def probe_scales(table: Table, probes: Sequence[Column], context: Context) -> list[Scale]:
    scales = {}
    for label in dict.fromkeys(column.unit for column in probes):
        alike = [column for column in probes if column.unit == label]
        reading = _probe_reading(_Evidence(table, alike), context)
        context.record(probe_unit=reading.unit, probe_offset=reading.offset)
        scales[label] = reading.scale
    return [scales[column.unit] for column in probes]


class _Evidence:
    """What a table shows about probes that share a label."""

    def __init__(self, table: Table, probes: Sequence[Column]) -> None:
        self._place = f"{table.name}: {probes[0].name} and the other probes"
        values = table.samples(some_of(probes))
        self.label = probes[0].unit if probes[0].unit in _DEGREES else None
        self.labelled_offset = names.offset_of(probes[0].header)
        self.level = probe_level(table, probes)
        self.first_level = typical_of(values[:_FIRST_ROWS], _NO_PROBE)
        self.is_whole = not np.nan_to_num(values % 1).any()
        self.has_fahrenheit_steps = not self.label and _has_fahrenheit_steps(values)
        self.by_extremes = _by_extremes(table, probes, self.label)

    def readings_within(self, low_degC: float, high_degC: float) -> list[ProbeReading]:
        """Those that put the level there. Tenths and hundredths are logged as whole numbers."""
        possible = [r for r in _PROBE_READINGS if self.is_whole or r.scale.factor > 0.5]
        return [r for r in possible if low_degC <= r.degC(self.level or 0) <= high_degC]

    def doubt(self, why: str, habit: ProbeHabit | None) -> BmsgenError:
        """Leads with the reading that comes nearest to the usual temperature."""
        level, usual_degC = self.level or 0, habit.typical_degC if habit else _ROOM_DEGC
        likeliest = min(
            self.readings_within(*_ORDINARY_DEGC),
            key=lambda r: abs(r.degC(level) - usual_degC) + _OFFSET_HANDICAP_DEGC * bool(r.offset),
            default=None,
        )
        advice = "Give their unit in `probe_unit` under [log] in pack.toml."
        if likeliest:
            offset = f"`probe_offset = {likeliest.offset:g}` and " if likeliest.offset else ""
            advice = (
                f"If they are in {likeliest}, which makes {likeliest.degC(level):.0f} °C, "
                f"put {offset}{line('probe_unit', likeliest.unit)}."
            )
        return BmsgenError(
            f"{self._place} read about {level:g}, {why}. {advice} The units are degC, degF, K, "
            "ddegC (tenths) and cdegC; `probe_offset` is subtracted from each value."
        )


def _probe_reading(seen: _Evidence, context: Context) -> ProbeReading:
    stated, former, habit = context.stated, context.remembered, context.habit
    label, level = seen.label, seen.level
    if stated.probe_unit or stated.probe_offset is not None:
        reading = ProbeReading(stated.probe_unit or label or "degC", stated.probe_offset or 0.0)
        if level is not None and not reading.is_possible(level):
            raise seen.doubt(f"which is {reading.degC(level):.0f} °C by pack.toml", habit)
        if level is not None and reading.offset < 0 and reading.degC(level) > _ORDINARY_DEGC[1]:
            context.warn(
                f"By pack.toml the probes are at {reading.degC(level):.0f} °C. Their offset is "
                f"subtracted: perhaps {line('probe_offset', -reading.offset)} is meant."
            )
        if label and label != reading.unit:
            context.warn(f"The probes are labelled {label}, but pack.toml says {reading.unit}.")
    elif seen.labelled_offset:
        reading = ProbeReading(label or "degC", seen.labelled_offset)
    elif level is None:
        offset = former.probe_offset if habit and habit.labelled == label else None
        return ProbeReading(label or former.probe_unit or "degC", offset or 0.0)
    elif seen.by_extremes and seen.by_extremes != ProbeReading(label or "degC"):
        reading = seen.by_extremes
        context.tell(f"Probes are in {reading}, as the highest or lowest temperature shows.")
    elif seen.has_fahrenheit_steps:
        reading = _FAHRENHEIT
        context.tell("Probes are in °F, as their steps of 1.8 show.")
    elif context.has_model and habit and habit.labelled == label:
        reading = _as_in_training(seen, level, habit, context)
    else:
        reading = _by_level(seen, level, context)
    if level is not None and habit is None:
        evidence = "extremes" if reading == seen.by_extremes != _PLAIN else None
        context.habit = ProbeHabit.model_validate(
            {
                "typical_degC": round(reading.degC(level)),
                "labelled": label,
                "evidence": "steps" if seen.has_fahrenheit_steps else evidence,
            }
        )
    return reading


def _as_in_training(
    seen: _Evidence, level: float, habit: ProbeHabit, context: Context
) -> ProbeReading:
    """The training log's unit, unless the level is far off and fits another unit instead."""
    former = context.remembered
    reading = ProbeReading(former.probe_unit or seen.label or "degC", former.probe_offset or 0)
    if seen.by_extremes and habit.evidence == "extremes":
        return seen.by_extremes
    degC = reading.degC(level)
    is_ordinary = _ORDINARY_DEGC[0] <= degC <= _ORDINARY_DEGC[1]
    is_as_labelled = reading == ProbeReading(seen.label or "degC")
    # A pack that starts as usual and then heats up has not changed its unit.
    first_degC = reading.degC(seen.first_level or level)
    if min(abs(seen_degC - habit.typical_degC) for seen_degC in (degC, first_degC)) <= _SEASON_DEGC:
        return reading
    if is_as_labelled and (is_ordinary or (seen.label and reading.is_possible(level))):
        return reading
    others = seen.readings_within(habit.typical_degC - 15, habit.typical_degC + 15)
    if others == [_PLAIN] and (habit.evidence or not is_ordinary):
        reading = _PLAIN
    elif len(others) == 1 and not reading.is_possible(level):
        reading = others[0]
    elif not reading.is_possible(level) or any(other.unit != reading.unit for other in others):
        raise seen.doubt(
            f"which would be {degC:.0f} °C against {habit.typical_degC:g} °C in training", habit
        )
    return _assumed(reading, level, context)


def _by_level(seen: _Evidence, level: float, context: Context) -> ProbeReading:
    reading = ProbeReading(seen.label or "degC")
    if reading.is_possible(level):
        if reading.degC(level) <= _ORDINARY_DEGC[1] or reading != _PLAIN:
            return reading
        habit = context.habit
        if habit and not seen.label and level - habit.typical_degC > _SEASON_DEGC:
            raise seen.doubt(f"against {habit.typical_degC:g} °C before", habit)
        return _assumed(reading, level, context)
    if seen.is_whole and -300 < level < 0:
        return _assumed(ProbeReading("ddegC"), level, context)
    fitting = [r for r in seen.readings_within(-20, _ORDINARY_DEGC[1]) if not r.offset]
    fitting = [r for r in fitting if r.unit in ("K", "dK") or r.degC(level) > 6]
    if len(fitting) != 1:
        raise seen.doubt(
            f"which could be {' or '.join(map(str, fitting)) or 'anything'}", context.habit
        )
    return _assumed(fitting[0], level, context)


def _assumed(reading: ProbeReading, level: float, context: Context) -> ProbeReading:
    other = "degC" if reading.unit == "degF" else "degF"
    context.warn(
        f"Probes read about {level:g}: taken as {reading}. If that is wrong, give their unit and "
        f"offset, as in {line('probe_unit', other)}, or `probe_offset = 40`."
    )
    return reading


def _by_extremes(table: Table, probes: Sequence[Column], label: str | None) -> ProbeReading | None:
    """The reading under which the probes agree with a column of the highest or lowest of them."""
    extremes = [
        column
        for column in table.columns.all
        if column.says(names.EXTREME)
        and (
            column.quantity == "temperature" or (not column.unit and column.says(names.TEMPERATURE))
        )
        and not column.says(names.ORDINAL, names.NOT_ON_A_CELL, names.NOT_A_READING)
    ][:8]
    if not extremes:
        return None
    values = table.samples(probes)
    values = np.where(np.isin(values, _NO_PROBE), np.nan, values)
    ends = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    misses = []
    for column, logged in zip(extremes, table.samples(extremes).T, strict=True):
        own = ProbeReading(column.unit or "degC").scale
        degC = (logged - own.zero) * own.factor
        if (typical := typical_of(degC[:, None], ())) is None or not -45 < typical < 150:
            continue
        end = ends[bool(re.search(r"min|lo|低|小", column.words))]
        for reading in _PROBE_READINGS:
            miss = typical_of(
                np.abs((end - reading.scale.zero) * reading.scale.factor - degC)[:, None], ()
            )
            if (
                miss is not None
                and miss <= 1.5
                and (label is None or label in (reading.unit, "degC"))
            ):
                misses.append((miss, reading))
    return min(misses, key=lambda pair: pair[0], default=(0, None))[1]


def _has_fahrenheit_steps(values: Floats) -> bool:
    """Converted from whole, tenth or hundredth °C: a one in nine chance for each value if not."""
    distinct = np.unique(values[~np.isnan(values) & ~np.isin(values, _NO_PROBE)])
    hundredths = (distinct - 32) / 1.8 * 100
    return len(distinct) >= 5 and bool(np.all(np.abs(hundredths - np.round(hundredths)) < 0.01))
