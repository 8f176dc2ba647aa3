"""Events, times and sizes in plain words, the same in the terminal and in reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from bmsgen.pack.description import Pack
from bmsgen.pack.ranges import compact

if TYPE_CHECKING:
    from bmsgen.replay.events import Event

_SPANS = ((86400, "d"), (3600, "h"), (60, "min"), (1, "s"))
# Two deviations are "equal and opposite" when their sum is under this share of the first.
_MIRROR_TOLERANCE = 1 / 3
_NOTABLE_PEAK = 1.5  # Times the typical deviation.
_NOUNS = {"alarm": "alarm", "warning": "warning", "sensor": "sensor event"}


def describe(event: Event, pack: Pack | None = None) -> str:
    """One line. With the pack, it can also tell a loose sense wire."""
    return f"{event.level or event.kind}: {finding(event, pack)}, from {course(event)}"


def lines(events: Sequence[Event], pack: Pack) -> list[str]:
    """A line an event, but one for all the channels that are lost and found together."""
    alike: dict[object, list[Event]] = {}
    for number, event in enumerate(events):
        key = (event.first_row, event.last_row) if event.kind == "sensor" else number
        alike.setdefault(key, []).append(event)
    described = []
    for first, *others in alike.values():
        names = ", ".join(compact([event.channel for event in (first, *others)]))
        together = f"sensor: {names} give no valid reading, from {course(first)}"
        described.append(together if others else describe(first, pack))
    return described


def census(events: Sequence[Event]) -> str:
    """Such as `1 alarm, 2 warnings`."""
    numbers = Counter[str](event.level or event.kind for event in events)
    return ", ".join(
        counted(numbers[level], noun) for level, noun in _NOUNS.items() if level in numbers
    )


def course(event: Event) -> str:
    """When it began, how long it lasted, and when a warning became an alarm."""
    words = f"{moment(event.start_s, event.start)} for {lasting(event)}"
    if event.alarm_s is not None and event.alarm_s > event.start_s:
        words += f", at first a warning for {span(event.alarm_s - event.start_s)}"
    return words


def finding(event: Event, pack: Pack | None = None) -> str:
    if event.kind == "sensor":
        return f"{event.channel} gives no valid reading"
    words = f"{event.channel} is {offset(event.deviation, event.unit)}"
    if abs(event.peak_deviation) > _NOTABLE_PEAK * abs(event.deviation):
        words += f" (up to {_size(event.peak_deviation, event.unit)})"
    if event.second_deviation is not None:
        words += f" and {event.second_channel} is {offset(event.second_deviation, event.unit)}"
    if pack is not None and _looks_like_sense_wire(event, pack):
        words += " (check the sense wire between them)"
    return words


def offset(deviation: float, unit: str) -> str:
    return f"{_size(deviation, unit)} {'low' if deviation < 0 else 'high'}"


def _size(deviation: float, unit: str) -> str:
    decimals = (0 if abs(deviation) >= 10 else 1) + (unit != "mV")
    return f"{abs(deviation):.{decimals}f} {unit}"


def lasting(event: Event) -> str:
    if event.end_s == event.start_s:
        return counted(event.samples, "sample")
    return span(event.end_s - event.start_s)


def moment(seconds: float, date: datetime | None) -> str:
    """The date where the log has one; otherwise the time since its first row, as h:mm:ss."""
    if date is not None:
        return f"{date:%Y-%m-%d %H:%M:%S}"
    return str(timedelta(seconds=int(seconds))).replace(",", "")


def span(seconds: float) -> str:
    """The two largest units, such as `2 h 5 min`."""
    if seconds < 1:
        return f"{seconds:g} s"
    finest_s = 3600 if seconds >= 86400 else 60 if seconds >= 3600 else 1
    left, parts = round(seconds / finest_s) * finest_s, list[str]()
    for unit_s, unit in _SPANS:
        amount, left = divmod(left, unit_s)
        if amount:
            parts.append(f"{amount} {unit}")
    return " ".join(parts)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Never rounds something to nothing, nor nearly all to all."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _looks_like_sense_wire(event: Event, pack: Pack) -> bool:
    if event.signal != "voltage" or event.second_channel is None:
        return False
    distance = pack.cells.index(event.channel) - pack.cells.index(event.second_channel)
    imbalance = event.deviation + (event.second_deviation or 0.0)
    return abs(distance) == 1 and abs(imbalance) < _MIRROR_TOLERANCE * abs(event.deviation)
