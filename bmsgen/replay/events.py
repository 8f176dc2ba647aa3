"""Events: runs of anomalous samples in a group, and runs of a channel being lost.

Nothing is merged or debounced here, so the events are those that the device would raise.
"""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np

from bmsgen.detectors.results import NO_CHANNEL, Results, is_anomaly
from bmsgen.pack.description import UNIT_SHOWN, Group, Pack, Signal
from bmsgen.pack.recording import Recording
from bmsgen.replay import tally
from bmsgen.replay.runs import Runs, RunTracker
from bmsgen.replay.wording import describe


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """Something that the detector reported. Times and rows count from the first row replayed."""

    kind: Literal["anomaly", "sensor"]
    level: Literal["warning", "alarm"] | None = None  # The gravest reached; None for a sensor.
    group: str
    signal: Signal
    channel: str  # The column named for most of the event.
    deviation: float = 0.0  # From what was expected, in `unit`; 0 for a sensor.
    peak_deviation: float = 0.0  # The largest with that sign.
    second_channel: str | None = None
    second_deviation: float | None = None
    unit: str
    start_s: float
    end_s: float
    alarm_s: float | None = None  # When it first was an alarm, and not only a warning.
    start: datetime | None
    first_row: int
    last_row: int

    @property
    def samples(self) -> int:
        return self.last_row - self.first_row + 1

    def __str__(self) -> str:
        return describe(self)

    def as_dict(self) -> dict[str, Any]:
        """The event as `detect --json` prints it."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"start": self.start.isoformat() if self.start else None}


class EventFinder:
    """Takes a log's results chunk by chunk. Where the chunks are cut changes no event."""

    def __init__(self, pack: Pack, start: datetime | None = None) -> None:
        self.samples = 0
        self.samples_in_alarm = 0  # With any group in WARNING or ALARM.
        self._pack = pack
        self._start = start
        self._width = pack.largest_group
        self._anomalies = RunTracker(len(pack.groups))
        self._losses = RunTracker(len(pack.groups) * self._width)
        self._open_tallies = tally.empty_tally(len(pack.groups), self._width)
        self._events: list[Event] = []

    def add(self, chunk: Recording, results: Results) -> None:
        anomalous = is_anomaly(results)
        self.samples += chunk.rows
        self.samples_in_alarm += int(anomalous.any(axis=1).sum())
        runs = self._anomalies.advance(anomalous.T, chunk.time_ms)
        tallies = self._carried_tallies(runs)
        run_of_sample = np.repeat(np.arange(len(runs.lane)), runs.rows_in_chunk)
        groups, rows = np.nonzero(anomalous.T)
        tally.add_samples(tallies, run_of_sample, results[rows, groups], chunk.time_ms[rows])
        self._open_tallies[runs.lane[runs.is_open]] = tallies[runs.is_open]
        self._record_anomalies(runs, tallies)

        lost = np.zeros((len(self._pack.groups), self._width, chunk.rows), np.bool_)
        if results["lost"].any():
            lost_bytes = results["lost"].transpose(1, 2, 0)
            lost[:] = np.unpackbits(lost_bytes, axis=1, count=self._width, bitorder="little")
        lanes = lost.reshape(len(lost) * self._width, chunk.rows)
        self._record_losses(self._losses.advance(lanes, chunk.time_ms))

    def finish(self) -> list[Event]:
        """All events in order of their start. Those still going end at the last row."""
        runs = self._anomalies.end()
        self._record_anomalies(runs, self._carried_tallies(runs))
        self._record_losses(self._losses.end())
        place = {name: i for i, name in enumerate(self._pack.cells + self._pack.probes)}
        return sorted(self._events, key=lambda e: (e.first_row, e.kind, place[e.channel]))

    def _carried_tallies(self, runs: Runs) -> tally.Tally:
        tallies = tally.empty_tally(len(runs.lane), self._width)
        tallies[runs.is_carried] = self._open_tallies[runs.lane[runs.is_carried]]
        return tallies

    def _record_anomalies(self, runs: Runs, tallies: tally.Tally) -> None:
        first, second = tally.leading_channels(tallies)
        first_counts, peak_counts = tally.deviations(tallies, first)
        second_counts, _ = tally.deviations(tallies, second)
        alarm_s = tally.first_alarm_s(tallies)
        for run in np.flatnonzero(~runs.is_open):
            group = self._pack.groups[runs.lane[run]]
            is_pair = second[run] != NO_CHANNEL
            event = Event(
                kind="anomaly",
                level="warning" if alarm_s[run] is None else "alarm",
                alarm_s=alarm_s[run],
                channel=group.channels[first[run]],
                deviation=self._shown(first_counts[run], group),
                peak_deviation=self._shown(peak_counts[run], group),
                second_channel=group.channels[second[run]] if is_pair else None,
                second_deviation=self._shown(second_counts[run], group) if is_pair else None,
                **self._where_and_when(group, runs.bounds[run].tolist()),
            )
            self._events.append(event)

    def _record_losses(self, runs: Runs) -> None:
        for run in np.flatnonzero(~runs.is_open):
            group_index, channel = divmod(runs.lane[run], self._width)
            group = self._pack.groups[group_index]
            place = self._where_and_when(group, runs.bounds[run].tolist())
            self._events.append(Event(kind="sensor", channel=group.channels[channel], **place))

    def _shown(self, counts: float, group: Group) -> float:
        shown = float(counts) * self._pack.device.shown_per_count(group.signal)
        return round(shown, 1 if group.signal == "voltage" else 2)

    def _where_and_when(self, group: Group, bounds: list[int]) -> dict[str, Any]:
        first_row, last_row, first_ms, last_ms = bounds
        return {
            "group": group.name,
            "signal": group.signal,
            "unit": UNIT_SHOWN[group.signal],
            "start_s": first_ms / 1000,
            "end_s": last_ms / 1000,
            "start": self._start + timedelta(milliseconds=first_ms) if self._start else None,
            "first_row": first_row,
            "last_row": last_row,
        }


def find_events(recording: Recording, results: Results) -> list[Event]:
    finder = EventFinder(recording.pack, recording.start)
    finder.add(recording, results)
    return finder.finish()
