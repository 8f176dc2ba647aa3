"""Follows one channel while it is named, and begins anew when a graver fault overtakes it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.causes import CAUSE_NAMES, LEDGER_UNITS
from bmsgen.detectors.results import Cause
from bmsgen.events.event import Event, EventContext
from bmsgen.events.joining import Part
from bmsgen.pack.description import UNIT_SHOWN, Group

# A result has room for two channels, so the last three are 0 unless this one was `seen`.
SAMPLE = np.dtype(
    [(name, np.int64) for name in ("row", "time_ms", "logged_ms", "reading")]
    + [("alarmed", np.bool_), ("seen", np.bool_)]
    + [(name, np.int64) for name in ("deviation", "cause", "size")]
)
Samples = NDArray[np.void]

# A collapse takes a long-standing fault to a multiple of its old peak, and far beyond it, within
# the recent time. The ratio of the two times keeps a steady ramp from counting as one.
_RECENT_MS, _LONG_STANDING_MS = 300_000, 900_000
_COLLAPSE_FACTOR = 4
_COLLAPSE_SIZE = {"voltage": 100.0, "temperature": 5.0}
# These swing with the load or the charge by themselves, so a collapse must go further.
_SWINGING, _SWING_FACTOR = (Cause.RESISTANCE, Cause.CAPACITY), 5
# Their size is the deviation, which fades before an event ends. Others are refined as it goes on.
_SIZED_BY_PEAK = (Cause.RUNAWAY, Cause.HEAT, Cause.SENSE_WIRE)
_SETTLED_DOUBLING = 10  # It ends at ten days. Until then, the size of a steady leak still rises.
_GROWTH_FACTOR = 1.5


class Episode:
    """Keeps the recent samples, so that a new fault can be dated from its beginning."""

    def __init__(self, context: EventContext, group: Group, place: int) -> None:
        self._context, self._group, self._place = context, group, place
        self._earlier, self._recent = _Tally(), np.empty(0, SAMPLE)

    def add(self, samples: Samples) -> list[Part]:
        """Returns the events that have ended because a graver fault began."""
        ended, self._recent = [], np.concatenate([self._recent, samples])
        while (onset := self._graver_onset()) is not None:
            self._recent, later = self._recent[:onset], self._recent[onset:]
            ended.append(self.end())
            self._earlier, self._recent = _Tally(), later
        kept = _first_recent(self._recent)[-1]
        self._earlier.add(self._recent[:kept])
        self._recent = self._recent[kept:].copy()
        return ended

    def end(self) -> Part:
        tally, group, shown = self._earlier, self._group, self._context.shown
        tally.add(self._recent)
        first, last = tally.first, tally.last
        bounds = [first["row"], last["row"], first["time_ms"], last["time_ms"]]
        typical, peak = tally.deviations()
        event = Event(
            kind="anomaly",
            is_detailed=True,
            level="warning" if tally.alarm_ms is None else "alarm",
            alarm_s=None if tally.alarm_ms is None else tally.alarm_ms / 1000,
            channel=group.channels[self._place],
            deviation=shown(typical, group),
            peak_deviation=shown(peak, group),
            **self._diagnosis(),
            **self._context.where_and_when(group, bounds),
        )
        return Part(event, first["logged_ms"])

    def _diagnosis(self) -> dict[str, Any]:
        tally, group = self._earlier, self._group
        cause, counts = tally.cause_and_size()
        name = CAUSE_NAMES.get(cause, "unknown")
        if name == "unknown":
            return {}
        size, unit = self._context.shown(counts, group), UNIT_SHOWN[group.signal]
        if name in LEDGER_UNITS:
            per_unit, unit = LEDGER_UNITS[name]
            size = counts / per_unit
        found: dict[str, Any] = {"cause": name, "size": size, "size_unit": unit}
        found["proved_s"] = tally.proved_ms[cause] / 1000
        if name == "leak":
            per_V = self._context.pack.device.counts_per_unit("voltage")
            found["cell_V"] = tally.reading_sum / tally.readings / per_V if tally.readings else None
            found["is_growing"] = tally.leak_grows()
            found["balancer_mA"] = self._context.balancer_mA
        return found

    def _graver_onset(self) -> int | None:
        """Where in the recent samples a collapse or a runaway begins."""
        earlier, samples = self._earlier, self._recent
        if Cause.RUNAWAY in earlier.peak_sizes:
            return None
        sizes, firsts = np.abs(samples["deviation"]), _first_recent(samples)
        old_peaks = np.maximum.accumulate(np.append(max(earlier.peaks), sizes))[firsts]
        signal = self._group.signal
        least = _COLLAPSE_SIZE[signal] / self._context.pack.device.shown_per_count(signal)
        rises = least * np.where(np.isin(samples["cause"], _SWINGING), _SWING_FACTOR, 1)
        collapses = (sizes >= _COLLAPSE_FACTOR * old_peaks) & (sizes >= old_peaks + rises)
        runaways = samples["cause"] == Cause.RUNAWAY
        first_ms = earlier.first.get("time_ms", samples["time_ms"][0])
        is_graver = (collapses & samples["alarmed"]) | runaways
        is_graver &= samples["time_ms"] - first_ms >= _LONG_STANDING_MS
        is_graver &= runaways.cumsum() - runaways == 0  # Nothing is graver than a runaway.
        if not is_graver.any():
            return None
        found = int(is_graver.argmax())
        first = int(firsts[found])
        departs = sizes[first:found] > 2 * old_peaks[found]
        if earlier.alarm_ms is None and not samples["alarmed"][:first].any():
            departs |= samples["alarmed"][first:found]
        return first + int(np.append(departs, True).argmax())


def _first_recent(samples: Samples) -> NDArray[np.intp]:
    """For each sample, where its recent ones begin. Each row also counts as a little time, so
    that a stopped clock cannot fill the memory."""
    clock_ms = samples["time_ms"] + samples["row"]
    return np.asarray(np.searchsorted(clock_ms, clock_ms - _RECENT_MS))


class _Tally:
    """Sums up samples in whole numbers, so that chunking cannot matter."""

    def __init__(self) -> None:
        self.first: dict[str, int] = {}
        self.last: dict[str, int] = {}
        self.alarm_ms: int | None = None
        self.readings = self.reading_sum = 0
        # Of the deviations above zero, and of those below.
        self.sums, self.squares, self.peaks = [0, 0], [0, 0], [0, 0]
        self.peak_sizes: dict[int, int] = {}  # This and the next are by cause.
        self.proved_ms: dict[int, int] = {}
        self._last_seen: dict[str, int] = {}
        self._last_known: dict[str, int] = {}
        self._leaks: dict[int, int] = {}  # The last size at each doubling of the event's age.

    def add(self, samples: Samples) -> None:
        if not len(samples):
            return
        self.first, self.last = self.first or _values(samples[0]), _values(samples[-1])
        if self.alarm_ms is None and samples["alarmed"].any():
            self.alarm_ms = int(samples["time_ms"][samples["alarmed"].argmax()])
        self.readings += int(np.count_nonzero(samples["reading"]))
        self.reading_sum += int(samples["reading"].sum())
        for side, sign in enumerate((1, -1)):
            sizes = np.maximum(sign * samples["deviation"], 0)
            self.sums[side] += int(sizes.sum())
            self.squares[side] += int(sizes @ sizes)
            self.peaks[side] = max(self.peaks[side], int(sizes.max()))
        if samples["seen"].any():
            self._last_seen = _values(samples[np.flatnonzero(samples["seen"])[-1]])
        if samples["cause"].any():
            self._add_causes(samples[samples["cause"] != Cause.UNKNOWN])

    def _add_causes(self, known: Samples) -> None:
        self._last_known = _values(known[-1])
        for cause in np.unique(known["cause"]).tolist():
            own = known[known["cause"] == cause]
            self.proved_ms.setdefault(cause, int(own["time_ms"][0]))
            sizes = np.append(self.peak_sizes.get(cause, 0), own["size"])
            self.peak_sizes[cause] = int(sizes[np.abs(sizes).argmax()])
        leaks = known[known["cause"] == Cause.LEAK]
        doublings = np.frexp((leaks["time_ms"] - self.first["time_ms"]) // _LONG_STANDING_MS)[1]
        self._leaks.update(zip(doublings.tolist(), leaks["size"].tolist(), strict=True))

    def deviations(self) -> tuple[float, int]:
        """The mean weighted by size, and the largest, on the side where the channel mostly is."""
        side = int(self.sums[1] > self.sums[0])
        sign = 1 - 2 * side
        return sign * self.squares[side] / max(self.sums[side], 1), sign * self.peaks[side]

    def cause_and_size(self) -> tuple[int, int]:
        """The last one held. It may be withdrawn while the event fades, but not earlier."""
        known = self._last_known
        if not known or self._last_seen["logged_ms"] - known["logged_ms"] > 2 * _RECENT_MS:
            return Cause.UNKNOWN, 0
        cause = known["cause"]
        return cause, self.peak_sizes[cause] if cause in _SIZED_BY_PEAK else known["size"]

    def leak_grows(self) -> bool:
        """Compares the leak with its size when the event was a quarter to a half as old."""
        now = max(self._leaks)
        earlier = self._leaks.get(now - 2, 0) * (now - 2 >= _SETTLED_DOUBLING)
        return 0 < _GROWTH_FACTOR * earlier <= self._leaks[now]


def _values(sample: np.void) -> dict[str, int]:
    return dict(zip(SAMPLE.names or (), sample.item(), strict=True))
