"""What a terminal shows of a watch: every channel, the open events, and which tiers judge."""

from datetime import timedelta
from os.path import commonprefix

import numpy as np
from rich.columns import Columns
from rich.console import Group, RenderableType
from rich.text import Text

from bmsgen.events.health import wording
from bmsgen.events.wording import moment, stage_name
from bmsgen.live.status import Status
from bmsgen.pack.description import SIGNALS, Signal
from bmsgen.pack.recording import FLAG_BALANCING, Recording

_STYLES = {"ok": "green", "sensor": "magenta", "warning": "yellow", "alarm": "bold red"}
_MOST_EVENTS_SHOWN = 5
_SHORT_NAME = 10
_PLAIN = dict.fromkeys([*range(32), *range(127, 160)], "?")  # A terminal must not obey a name.


def view(status: Status) -> RenderableType:
    """What matters comes first, since a small terminal cuts off the rest."""
    lines: list[RenderableType] = [
        _line(event.sentence, _STYLES[event.verdict])
        for event in status.events[:_MOST_EVENTS_SHOWN]
    ] or [_line(status.sentence, _STYLES.get(status.verdict, ""))]
    if more := len(status.events[_MOST_EVENTS_SHOWN:]):
        lines.append(_line(f"And {more} more."))
    if status.latest is None:
        return Group(*lines)
    row = status.latest[0]
    if status.tiers is not None:
        judging = ", ".join(map(stage_name, status.tiers)) or "none"
        lines.append(_line(f"Tiers that are judging: {judging}."))
    if status.health:
        lines.append(_line(f"Health: {wording.verdict(status.health)}."))
    lines += [_line(""), _line(_heading(row), "dim")]
    return Group(*lines, *(_channels(status, row, signal) for signal in SIGNALS))


def _line(text: str, style: str = "") -> Text:
    return Text(text.translate(_PLAIN), style)


def _heading(row: Recording) -> str:
    time_ms, current_mA = int(row.time_ms[0]), int(row.known_current_mA[0])
    date = row.start and row.start + timedelta(milliseconds=time_ms)
    current = f"{abs(current_mA) / 1000:.1f} A {'in' if current_mA < 0 else 'out'}"
    if current_mA != row.current_mA[0]:
        current = "no current known"
    return (
        f"At {moment(time_ms / 1000, date)}, {current}. Beside each reading, its gap to the median:"
    )


def _channels(status: Status, row: Recording, signal: Signal) -> Columns:
    pack, is_cell = row.pack, signal == "voltage"
    names, counts, flags = pack.channels_of(signal), row.readings_of(signal), row.flags_of(signal)
    values, is_valid = counts[0] / pack.device.counts_per_unit(signal), row.valid_of(signal)[0]
    gaps = values - (np.median(values[is_valid]) if is_valid.any() else 0)
    levels = {name: e.verdict for e in status.events[::-1] for name in e.channels}
    labels, items = _without_what_they_share(names), []
    for at, (name, label) in enumerate(zip(names, labels, strict=True)):
        if not is_valid[at]:
            reading = "no reading"
        elif is_cell:
            reading = f"{values[at]:.3f} V {round(1000 * gaps[at]):+4d} mV"
        else:
            reading = f"{values[at]:5.1f} °C {gaps[at]:+5.1f}"
        remark = levels.get(name) or ("bled" if flags[0, at] & FLAG_BALANCING else "")
        text = f"{label:<{max(map(len, labels))}} {reading:<15} {remark:<7}"
        items.append(_line(text, _STYLES.get(remark, "")))
    return Columns(items, column_first=True, padding=(0, 2))


def _without_what_they_share(names: tuple[str, ...]) -> list[str]:
    """Topics are long, and differ only in a number."""
    if all(len(name) <= _SHORT_NAME for name in names):
        return list(names)
    start = len(commonprefix(names).rstrip("0123456789"))
    end = len(commonprefix([name[::-1] for name in names]).rstrip("0123456789"))
    return [name[start : len(name) - end] or name for name in names]
