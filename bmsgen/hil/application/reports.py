"""Events from status frames, and from the desk's results cut down to what such frames show.

Both sides take the same way, so that what the frames leave out can make no difference.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.results import NO_CHANNEL, Results, Status, is_detailed, quiet_results
from bmsgen.events.events import find_events
from bmsgen.pack.recording import Recording, elapsed_from

# One status frame with its detail frames. The pairs are of the first and the second channel.
REPORT = np.dtype([
    ("time_ms", "i8"), ("group", "u2"), ("status", "u1"), ("has_lost", "?"), ("deviation", "i2"),
    ("channels", "u1", 2), ("levels", "u1", 2), ("causes", "u1", 2), ("named", "u1"),
])  # fmt: skip
Reports = NDArray[np.void]

_MOST_NAMED = 31
_FAR = 1 << 30


@dataclass(frozen=True, kw_only=True)
class ChannelEvent:
    """One channel's part in an event. Times count from the first frame played."""

    kind: Literal["anomaly", "sensor"]
    group: str
    channel: str
    level: Literal["warning", "alarm"] | None
    cause: str | None  # None where the method or the frames give none.
    start_s: float
    alarm_s: float | None
    end_s: float


def as_reports(time_ms: NDArray[np.int64], results: Results, *, has_details: bool) -> Reports:
    reports = np.zeros(results.shape, REPORT)
    reports["time_ms"], reports["group"] = time_ms[:, None], np.arange(results.shape[1])
    reports["status"], reports["deviation"] = results["status"], results["deviation"]
    reports["has_lost"] = results["lost"].any(axis=2)
    reports["channels"] = np.stack([results["channel"], results["second_channel"]], axis=2)
    reports["levels"] = results["status"][..., None]
    if has_details and is_detailed(results):
        alarmed = np.unpackbits(results["alarmed"], axis=2, count=256, bitorder="little")
        reports["levels"] = Status.WARNING + np.take_along_axis(alarmed, reports["channels"], 2)
        reports["causes"] = np.stack([results["cause"], results["second_cause"]], axis=2)
        reports["named"] = np.minimum(np.bitwise_count(results["named"]).sum(axis=2), _MOST_NAMED)
    return reports.ravel()


def events_of(
    reports: Reports, played: Recording, *, detailed: bool, has_details: bool
) -> list[ChannelEvent]:
    if not len(reports):
        return []
    # A round of frames makes a row, and a group that is not in it keeps its result.
    begins = np.flatnonzero(np.diff(reports["group"].astype(int), prepend=_FAR) <= 0)
    ends, time_ms = np.append(begins[1:], len(reports)), reports["time_ms"][begins]
    results = quiet_results(played.pack, len(begins), detailed)
    for group in np.unique(reports["group"]):
        own = np.flatnonzero(reports["group"] == group)
        latest = np.searchsorted(own, ends) - 1
        rebuilt = _rebuilt(reports[own], quiet_results(played.pack, len(own), detailed)[:, 0])
        results[latest >= 0, group] = rebuilt[latest[latest >= 0]]
    rows = rows_at(played, (np.searchsorted(played.time_ms, time_ms, "right") - 1).clip(0), time_ms)
    events = find_events(rows, results)
    if detailed:
        named = [(part.channel, part) for event in events for part in event.parts or [event]]
    else:
        named = [(name, e) for e in events for name in (e.channel, e.second_channel) if name]
    return [
        ChannelEvent(
            kind=event.kind, group=event.group, channel=channel, level=event.level,
            cause=event.cause if has_details and event.kind == "anomaly" else None,
            start_s=event.start_s, alarm_s=event.alarm_s, end_s=event.end_s,
        )
        for channel, event in named
    ]  # fmt: skip


def rows_at(source: Recording, rows: NDArray[np.intp], time_ms: NDArray[np.int64]) -> Recording:
    """Chosen rows at new times."""
    return replace(
        source, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms, int(time_ms[0])), start=None,
        current_mA=source.current_mA[rows], cells=source.cells[rows], probes=source.probes[rows],
        cell_flags=source.cell_flags[rows], probe_flags=source.probe_flags[rows],
    )  # fmt: skip


def _rebuilt(reports: Reports, results: Results) -> Results:
    """Fills one group's quiet results."""
    results["status"], results["deviation"] = reports["status"], reports["deviation"]
    results["channel"], results["second_channel"] = reports["channels"].T
    width = 8 * results["lost"].shape[1]

    # A frame names only the first lost channel, and none during an anomaly, so that one is kept.
    tells = (reports["status"] == Status.SENSOR) | ~reports["has_lost"]
    told = reports[np.maximum.accumulate(np.where(tells, np.arange(len(reports)), 0))]
    is_known = told["has_lost"] & (told["status"] == Status.SENSOR)
    lost = np.where(is_known, told["channels"][:, 0], NO_CHANNEL)
    results["lost"] = _packed(lost[:, None] == np.arange(width))

    if is_detailed(results):
        results["cause"], results["second_cause"] = reports["causes"].T
        levels = _levels(reports, width)
        results["named"] = _packed(levels >= Status.WARNING)
        results["alarmed"] = _packed(levels == Status.ALARM)
    return results


def _levels(reports: Reports, width: int) -> NDArray[np.uint8]:
    """[reports, channels]. Channels take turns in the frames, and are named between turns too."""
    is_anomaly, now = reports["status"] >= Status.WARNING, np.arange(len(reports))
    seen = np.setdiff1d(reports["channels"][is_anomaly], [NO_CHANNEL])
    is_counted = (reports["named"] > 0) & (reports["named"] < _MOST_NAMED)
    count = np.where(reports["channels"][:, 1] == NO_CHANNEL, 1, len(seen))
    count = np.where(is_counted, reports["named"], count) * is_anomaly
    levels = np.zeros((len(reports), width), np.uint8)
    distances = np.full((len(reports), width), _FAR, np.int32)
    for channel in seen:
        is_shown = (reports["channels"] == channel) & is_anomaly[:, None]
        before = np.maximum.accumulate(np.where(is_shown.any(axis=1), now, -_FAR))
        after = np.minimum.accumulate(np.where(is_shown.any(axis=1), now, _FAR)[::-1])[::-1]
        nearest = np.where(now - before < after - now, before, after)
        levels[:, channel] = (reports["levels"] * is_shown).max(axis=1)[nearest]
        # A channel in this frame ranks first, then one between two of its frames, then one near.
        distance = np.where(
            is_counted & (np.abs(nearest - now) < count), 2 + np.abs(nearest - now), _FAR
        )
        distances[:, channel] = np.where(after - before <= count, after > before, distance)
    ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.where((ranks < count[:, None]) & (distances < _FAR), levels, 0).astype(np.uint8)


def _packed(bits: Flags) -> NDArray[np.uint8]:
    return np.packbits(bits, axis=1, bitorder="little")
