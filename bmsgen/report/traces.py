"""One more pass over the log, which keeps only what a detection report draws."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.results import SCORE_LIMIT, Results, Status
from bmsgen.pack.description import Pack
from bmsgen.pack.recording import FLAG_BALANCING, Recording
from bmsgen.replay.events import Event
from bmsgen.report.envelope import Envelope, Values

MAP_BINS = 880
_LEAST_MARGIN_ROWS = 30


class Series(IntEnum):
    """What is kept around an event. FIRST and SECOND are the channels that it names."""

    TIME_S = 0  # From the event's start, which keeps single precision enough.
    SCORE = 1  # In multiples of the limit.
    FIRST_READING = 2
    SECOND_READING = 3
    LOWEST_READING = 4  # Of the group's other channels.
    HIGHEST_READING = 5
    FIRST_RESIDUAL = 6
    SECOND_RESIDUAL = 7
    LOWEST_RESIDUAL = 8
    HIGHEST_RESIDUAL = 9
    FIRST_TRACED = 10
    SECOND_TRACED = 11
    OTHER_TRACED = 12
    IN_WARNING = 13
    IN_ALARM = 14


@dataclass(frozen=True)
class EventTrace:
    event: Event
    envelope: Envelope


class Traces:
    """Readings are in mV or °C. A residual is a reading less its group's median and baseline."""

    def __init__(self, pack: Pack, rows: int, events: Iterable[tuple[Event, int]]) -> None:
        """`events` are those to draw, each with its number of bins."""
        self.pack = pack
        self.time_s = Envelope(range(rows), MAP_BINS, 1)
        self.balancing = Envelope(range(rows), MAP_BINS, 1)
        self.residuals = [Envelope(range(rows), MAP_BINS, len(g.channels)) for g in pack.groups]
        self.events: list[EventTrace] = []
        for event, bins in events:
            margin = max(_LEAST_MARGIN_ROWS, event.samples // 3)
            window = range(max(event.first_row - margin, 0), min(event.last_row + 1 + margin, rows))
            self.events.append(EventTrace(event, Envelope(window, bins, len(Series))))
        self._rows_seen = 0

    def add(self, chunk: Recording, results: Results, baselines: Sequence[ArrayLike]) -> None:
        first, stop = self._rows_seen, self._rows_seen + chunk.rows
        self._rows_seen = stop
        self.time_s.add(first, (chunk.time_ms / 1000).astype(np.float32)[None])
        is_bleeding = np.asarray((chunk.cell_flags & FLAG_BALANCING).any(axis=1), np.float32)
        self.balancing.add(first, is_bleeding[None])
        in_chunk: dict[str, list[EventTrace]] = defaultdict(list)
        for trace in self.events:
            if trace.envelope.rows.start < stop and trace.envelope.rows.stop > first:
                in_chunk[trace.event.group].append(trace)

        for index, group in enumerate(self.pack.groups):
            scale = np.float32(self.pack.device.shown_per_count(group.signal))
            readings = np.ascontiguousarray(chunk.readings(index).T) * scale
            readings[~chunk.valid(index).T] = np.nan
            levelled = readings - np.asarray(baselines[index], np.float32)[:, None] * scale
            residuals = levelled - _median_of_valid(levelled)
            self.residuals[index].add(first, residuals)
            for trace in in_chunk[group.name]:
                window, event = trace.envelope.rows, trace.event
                rows = slice(max(window.start - first, 0), min(window.stop, stop) - first)
                named = [
                    group.channels.index(name)
                    for name in (event.channel, event.second_channel)
                    if name is not None
                ]
                series = [
                    chunk.time_ms[rows] / 1000 - event.start_s,
                    results["score"][rows, index] / SCORE_LIMIT,
                    *_named_and_others(readings[:, rows], named),
                    *_named_and_others(residuals[:, rows], named),
                    *_traced(results[rows, index], named, event),
                    results["status"][rows, index] == Status.WARNING,
                    results["status"][rows, index] == Status.ALARM,
                ]
                trace.envelope.add(first + rows.start, np.array(series, np.float32))


def _median_of_valid(values: Values) -> Values:
    """As np.nanmedian over channels, several times faster."""
    ordered = np.sort(values.T, axis=1)  # NaN sorts last.
    count, row = np.count_nonzero(~np.isnan(values), axis=0), np.arange(len(ordered))
    middle: Values = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
    return middle


def _named_and_others(values: Values, named: list[int]) -> list[Values]:
    others = np.delete(values, named, axis=0)
    return [
        values[named[0]],
        values[named[1]] if named[1:] else np.full_like(values[0], np.nan),
        np.fmin.reduce(others, initial=np.nan),
        np.fmax.reduce(others, initial=np.nan),
    ]


def _traced(results: Results, named: list[int], event: Event) -> list[ArrayLike]:
    never = np.zeros(len(results), np.bool_)
    if event.kind == "sensor":
        byte, bit = divmod(named[0], 8)
        return [results["lost"][:, byte] >> bit & 1, never, never]
    anomalous = results["status"] >= Status.WARNING
    first, *second = (
        anomalous & ((results["channel"] == channel) | (results["second_channel"] == channel))
        for channel in named
    )
    return [first, second[0] if second else never, anomalous & ~np.isin(results["channel"], named)]
