"""Events from detailed results: each channel is followed by itself, and then they are joined."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmsgen.detectors.channels import Integers
from bmsgen.detectors.facts import CURRENT
from bmsgen.detectors.results import Results, Tier
from bmsgen.events.bits import channel_flags, has_bit, places
from bmsgen.events.episode import SAMPLE, Episode, Samples
from bmsgen.events.event import Event, EventContext
from bmsgen.events.joining import Part, join_parts
from bmsgen.events.recurrence import with_recurrences
from bmsgen.events.runs import Runs, RunTracker
from bmsgen.pack.recording import Recording

_LONGEST_PERIOD_MS = 120_000  # A longer step is a gap, which is no logged time.


class ChannelEvents:
    def __init__(self, context: EventContext) -> None:
        self._context, self._places = context, places(context.pack)
        self._named, self._lost = RunTracker(len(self._places)), RunTracker(len(self._places))
        # By channel, while it is named or lost.
        self._episodes: dict[int, Episode] = {}
        self._losses: dict[int, tuple[int, bool]] = {}  # Its logged start, and if it is frozen.
        self._current, self._current_events = RunTracker(1), list[Event]()
        self._rows = self._logged_ms = 0
        self._parts: list[Part] = []

    def add(self, chunk: Recording, results: Results) -> None:
        pack, steps_ms = chunk.pack, np.minimum(chunk.elapsed_ms, _LONGEST_PERIOD_MS)
        logged_ms = self._logged_ms + steps_ms.cumsum(dtype=np.int64)
        runs = self._named.advance(channel_flags(pack, results, "named"), chunk.time_ms)
        for run, lane, rows in self._spans(runs):
            if not runs.is_carried[run]:
                index, place = self._places[lane]
                self._episodes[lane] = Episode(self._context, pack.groups[index], place)
            if runs.rows_in_chunk[run]:
                samples = self._samples(chunk, results, logged_ms, lane, rows)
                self._parts += self._episodes[lane].add(samples)
            if not runs.is_open[run]:
                self._parts.append(self._episodes.pop(lane).end())

        # A channel that has left the valid range in alarm is no mere sensor fault.
        lost = channel_flags(pack, results, "lost") & ~channel_flags(pack, results, "alarmed")
        runs = self._lost.advance(lost, chunk.time_ms)
        for run, lane, rows in self._spans(runs):
            if not runs.is_carried[run]:
                index, place = self._places[lane]
                is_frozen = bool(chunk[rows.start : rows.start + 1].valid(index)[0, place])
                self._losses[lane] = int(logged_ms[rows.start]), is_frozen
            if not runs.is_open[run]:
                self._record_loss(runs, run)
        is_current_lost = results["tiers"][:, 0] & int(Tier.CURRENT_LOST) != 0
        self._record_current(self._current.advance(is_current_lost[None], chunk.time_ms))
        self._rows, self._logged_ms = self._rows + chunk.rows, int(logged_ms[-1])

    def finish(self) -> list[Event]:
        self._parts += [self._episodes.pop(lane).end() for lane in list(self._episodes)]
        runs = self._lost.end()
        for run in range(len(runs.lane)):
            self._record_loss(runs, run)
        self._record_current(self._current.end())
        events = join_parts(self._parts, self._context.pack)
        events += with_recurrences(self._current_events)
        return [replace(event, is_ongoing=event.last_row == self._rows - 1) for event in events]

    def _spans(self, runs: Runs) -> Iterator[tuple[int, int, slice]]:
        """Each run's number, its channel, and its rows within the chunk."""
        for run, lane in enumerate(runs.lane.tolist()):
            first = max(int(runs.bounds[run, 0]) - self._rows, 0)
            yield run, lane, slice(first, first + int(runs.rows_in_chunk[run]))

    def _samples(
        self, chunk: Recording, results: Results, logged_ms: Integers, lane: int, rows: slice
    ) -> Samples:
        index, place = self._places[lane]
        own, part = results[rows, index], chunk[rows]
        samples = np.zeros(len(own), SAMPLE)
        samples["row"] = self._rows + np.arange(rows.start, rows.stop)
        samples["time_ms"], samples["logged_ms"] = part.time_ms, logged_ms[rows]
        samples["alarmed"] = has_bit(own["alarmed"], place)
        samples["reading"] = part.readings(index)[:, place] * part.valid(index)[:, place]
        for rank in "second_", "":
            is_own = own[f"{rank}channel"] == place
            samples["seen"] |= is_own
            for name in "deviation", "cause", "size":
                np.copyto(samples[name], own[rank + name], where=is_own)
        return samples

    def _record_current(self, runs: Runs) -> None:
        for bounds in runs.bounds[~runs.is_open].tolist():
            when = self._context.where_and_when(self._context.pack.groups[0], bounds)
            event = Event(kind="sensor", is_detailed=True, channel=CURRENT, **when)
            self._current_events.append(replace(event, group=CURRENT, signal=CURRENT, unit="A"))

    def _record_loss(self, runs: Runs, run: int) -> None:
        index, place = self._places[runs.lane[run]]
        group = self._context.pack.groups[index]
        logged_ms, is_frozen = self._losses.pop(runs.lane[run])
        event = Event(
            kind="sensor",
            is_detailed=True,
            channel=group.channels[place],
            is_frozen=is_frozen,
            **self._context.where_and_when(group, runs.bounds[run].tolist()),
        )
        self._parts.append(Part(event, logged_ms))
