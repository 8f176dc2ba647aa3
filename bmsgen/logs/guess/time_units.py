"""Finds the unit of a table's time, once its whole column is known."""

import numpy as np

from bmsgen.logs import names
from bmsgen.logs.decode.layout import Time
from bmsgen.logs.decode.stamps import DAY_MS, LATEST_MS, Stamps, counted, mostly, past_midnight
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.physics import Floats
from bmsgen.logs.guess.time_columns import epoch_unit, known_of
from bmsgen.logs.names import Column
from bmsgen.logs.notes import line
from bmsgen.pack.units import QUANTITY, WORTH, unit_of

_USUAL_PERIODS_MS = (1, 2, 5, 10, 1000, 2000, 5000, 10_000, 30_000, 60_000)
_USUAL_LONG_PERIODS_S = (120, 180, 240, 300, 600, 900, 1200, 1800, 3600)


def in_milliseconds(head: Head, time: Time, stamps: Stamps) -> Stamps:
    if not time.headers or stamps.is_dated or np.isnan(stamps.clock_ms).all():
        return stamps
    column = names.parse(time.headers[0])
    if time.is_count:
        return _from_counts(head, column, stamps.clock_ms)
    time_ms, texts = stamps.time_ms("ymd"), head.texts(column)
    if len(known := known_of(time_ms)) and mostly(texts, r"^\d+:\d\d$"):
        unit = head.known.given.time_unit or _former_unit(head, column)
        if not unit:  # 12:34 is a time of day, unless it counts from zero or past 24.
            unit = "s" if known[0] < 600_000 or known.max() >= DAY_MS else "min"
            read_as, other = ("mm:ss", "min") if unit == "s" else ("hh:mm", "s")
            head.notes.ask(
                f"Is {texts[-1]} in {read_as}? It was read so. "
                f"If not, add {line('time_unit', other)}.",
                topic="time unit",
            )
        head.origin.record(time_unit=unit)
        time_ms = time_ms / 60 if unit == "s" else time_ms
    return Stamps(past_midnight(time_ms))


def _former_unit(head: Head, column: Column) -> str | None:
    former = head.known.remembered
    is_same = [names.parse(name).key for name in former.time or ()] == [column.key]
    return former.time_unit if is_same and head.is_as_trained(column) else None


def _from_counts(head: Head, column: Column, numbers: Floats) -> Stamps:
    known = known_of(numbers)
    typical, steps = float(np.median(known)), np.diff(np.unique(known))
    step = float(np.median(steps)) if len(steps) else 1.0
    label = column.unit if column.quantity == "time" else unit_of(column.name)
    former = _former_unit(head, column)
    unit: str | None = head.known.given.time_unit
    if (
        not unit
        and former
        and head.known.stated("time_unit")
        and typical * WORTH[former] < LATEST_MS
    ):
        unit = former
    unit = unit or (label if QUANTITY.get(label) == "time" else epoch_unit(typical))
    may_be_days = bool(30_000 < typical < 70_000 and step < 0.05 and np.ptp(known) < 4000)
    if not unit and may_be_days and (step < 0.009 or "date" in column.words):
        unit = "day"
    elif not unit:
        unit = (
            former if former and 10 <= step * WORTH[former] < 1e6 else _by_step(head, column, step)
        )
        head.origin.record(time_unit=unit)
    return counted(numbers, unit, is_spreadsheet_date=unit == "day" and may_be_days)


def _by_step(head: Head, column: Column, step: float) -> str:
    is_ms = step >= 100 and step not in _USUAL_LONG_PERIODS_S
    fine = "ns" if step >= 1e8 else "us" if step >= 5e5 and step % 60_000 else "ms"
    units = (fine,) if is_ms else ("s", "min", "h", "day")
    is_round = (u for u in units if np.isclose(step * WORTH[u], _USUAL_PERIODS_MS, 0.02).any())
    unit = next(is_round, units[0]) if step < 0.02 else units[0]
    head.notes.ask(
        f"Is {column.name} in {unit}? It has no unit, advances by {step:g}, and was taken as "
        f"{unit}. If not, give the unit, as in {line('time_unit', 's' if is_ms else 'ms')}."
    )
    return unit
