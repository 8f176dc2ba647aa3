"""Events, times and sizes in plain words, the same in the terminal and in reports."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta

from bmsgen.detectors.causes import advice, are_mirrored
from bmsgen.detectors.facts import CURRENT, CauseName, Facts
from bmsgen.pack.description import Pack
from bmsgen.pack.ranges import compact

_SPANS = ((86400, "d"), (3600, "h"), (60, "min"), (1, "s"))
_MOST_NAMES = 6
_NOTABLE_PEAK = 1.5  # Times the typical deviation.
_NOUNS = {"alarm": "alarm", "warning": "warning", "sensor": "sensor event"}


def describe(event: Facts, pack: Pack | None = None) -> str:
    """One line. With the pack, it can also tell a loose sense wire."""
    words = f"{event.level or event.kind}: {finding(event, pack)}, {history(event)}"
    return f"{words}. {action}" if (action := advice(event)) else words


def lines(events: Sequence[Facts], pack: Pack) -> list[str]:
    """A line an event, but one for all the channels that are lost and found together."""
    alike: dict[object, list[Facts]] = {}
    for number, event in enumerate(events):
        key = (
            (event.first_row, event.last_row)
            if event.kind == "sensor" and not event.is_detailed
            else number
        )
        alike.setdefault(key, []).append(event)
    described = []
    for first, *others in alike.values():
        names = ", ".join(compact([event.channel for event in (first, *others)]))
        together = f"sensor: {names} give no valid reading, {history(first)}"
        described.append(together if others else describe(first, pack))
    return described


def stage_name(key: str) -> str:
    """The JSON and the C call the guard `gross`. People are told the manual's word."""
    return "guard" if key == "gross" else key


def stage_title(key: str) -> str:
    return stage_name(key) if key == "gross" else f"{key} tier"


def census(events: Sequence[Facts]) -> str:
    """Such as `1 alarm, 2 warnings`."""
    numbers = Counter[str](event.level or event.kind for event in events)
    return ", ".join(
        counted(numbers[level], noun) for level, noun in _NOUNS.items() if level in numbers
    )


def history(event: Facts) -> str:
    """When it began, how long it lasted, and how it has developed."""
    began, length = moment(event.start_s, event.start), lasting(event)
    words = f"since {began} ({length})" if event.is_ongoing else f"from {began} for {length}"
    if event.alarm_s is not None and event.alarm_s > event.start_s:
        words += f", at first a warning for {span(event.alarm_s - event.start_s)}"
    if event.is_recurring:
        words += ", on and off"
    if event.is_growing:
        words += ", and it is growing" if event.is_ongoing else ", and it grew"
    return words


def finding(event: Facts, pack: Pack | None = None) -> str:
    channels = [part.channel for part in event.parts] or [event.channel]
    names, is_one = _listed(channels), len(set(channels)) == 1
    are = "is" if is_one else "are"
    if event.signal == CURRENT:
        return "the current is missing, or the cells do not answer it"
    if event.is_frozen:
        return f"{names} {are} frozen at {'one reading' if is_one else 'their last readings'}"
    if event.kind == "sensor":
        return f"{names} {'gives' if is_one else 'give'} no valid reading"
    if event.cause == "runaway":
        size = offset(event.size or event.peak_deviation, event.unit)
        return f"{names} {'shows' if is_one else 'show'} a thermal runaway, up to {size}"
    if known := diagnosis(event.cause, event.size or 0.0, event.unit, event.cell_V):
        others = [name for name in channels if name != event.channel]
        return f"{event.channel} {known}" + (f", with {_listed(others)} alike" if others else "")

    if not is_one and event.cause != "sense-wire":
        peak = max((part.peak_deviation for part in event.parts), key=abs)
        return f"{names} are up to {offset(peak, event.unit)}"

    words = f"{event.channel} is {offset(event.deviation, event.unit)}"
    if abs(event.peak_deviation) > _NOTABLE_PEAK * abs(event.deviation):
        words += f" (up to {amount(event.peak_deviation, event.unit)})"
    if event.second_deviation is not None:
        words += f" and {event.second_channel} is {offset(event.second_deviation, event.unit)}"
    if pack is not None and not event.is_detailed and _looks_like_sense_wire(event, pack):
        words += " (check the sense wire between them)"
    return words


def diagnosis(cause: CauseName, size: float, unit: str, cell_V: float | None) -> str:
    """For the causes that say more than the deviation does."""
    match cause:
        case "leak":
            words = f"leaks about {_rough(size)} mA"
            if cell_V and size > 0:
                words += f", like a {_rough(1000 * cell_V / size)} Ω short"
            return words
        case "resistance" | "capacity":
            return f"has about {in_brief(cause, size, 0.0, unit)} than its peers"
        case "sensor-offset":
            return f"reads about {offset(size, unit)}, by an offset in its sensor"
    return ""


def in_brief(cause: CauseName, size: float | None, deviation: float, unit: str) -> str:
    """For a table, such as `38 mA leak`."""
    size = deviation if size is None else size
    return {
        "leak": f"{_rough(size)} mA leak",
        "resistance": f"{_rough(size)} mΩ more resistance",
        "capacity": f"{_rough(abs(size))}% less capacity",
        "unknown": offset(deviation, unit),
    }.get(cause, f"{offset(size, unit)} ({cause.replace('-', ' ')})")


def _rough(number: float) -> str:
    """To two digits."""
    return f"{float(f'{number:.2g}'):,g}"


def _listed(channels: Sequence[str]) -> str:
    unique = list(dict.fromkeys(channels))
    names = compact(unique)
    if len(names) > _MOST_NAMES:
        return f"{', '.join(unique[:_MOST_NAMES])} and {len(unique) - _MOST_NAMES} more"
    return ", ".join(names)


def offset(deviation: float, unit: str) -> str:
    return f"{amount(deviation, unit)} {'low' if deviation < 0 else 'high'}"


def amount(deviation: float, unit: str) -> str:
    decimals = (0 if abs(deviation) >= 10 else 1) + (unit != "mV")
    return f"{abs(deviation):.{decimals}f} {unit}"


def load(current_A: float) -> str:
    if not current_A:
        return "no current"
    return f"{'discharging' if current_A > 0 else 'charging'} at {_rough(abs(current_A))} A"


def lasting(event: Facts) -> str:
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
    """A share above 0 is never shown as 0%, nor one below 1 as 100%."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _looks_like_sense_wire(event: Facts, pack: Pack) -> bool:
    if event.signal != "voltage" or event.second_channel is None:
        return False
    distance = pack.cells.index(event.channel) - pack.cells.index(event.second_channel)
    return abs(distance) == 1 and are_mirrored(event.deviation, event.second_deviation or 0.0)
