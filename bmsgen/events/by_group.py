"""Events of a method that judges a group as a whole: runs of its anomalous samples, and runs of a
channel being lost. Nothing is merged or debounced, so they are those that the device would raise.
"""

import numpy as np

from bmsgen.detectors.results import NO_CHANNEL, Results, is_anomaly
from bmsgen.events import tally
from bmsgen.events.bits import channel_flags, places
from bmsgen.events.event import Event, EventContext
from bmsgen.events.runs import Runs, RunTracker
from bmsgen.pack.recording import Recording


class GroupEvents:
    def __init__(self, context: EventContext) -> None:
        self._context, pack = context, context.pack
        self._places = places(pack)
        self._width = pack.largest_group
        self._anomalies = RunTracker(len(pack.groups))
        self._losses = RunTracker(len(self._places))
        self._open_tallies = tally.empty_tally(len(pack.groups), self._width)
        self._events: list[Event] = []

    def add(self, chunk: Recording, results: Results) -> None:
        anomalous = is_anomaly(results)
        runs = self._anomalies.advance(anomalous.T, chunk.time_ms)
        tallies = self._carried_tallies(runs)
        run_of_sample = np.repeat(np.arange(len(runs.lane)), runs.rows_in_chunk)
        groups, rows = np.nonzero(anomalous.T)
        tally.add_samples(tallies, run_of_sample, results[rows, groups], chunk.time_ms[rows])
        self._open_tallies[runs.lane[runs.is_open]] = tallies[runs.is_open]
        self._record_anomalies(runs, tallies)
        lost = channel_flags(self._context.pack, results, "lost")
        self._record_losses(self._losses.advance(lost, chunk.time_ms))

    def finish(self) -> list[Event]:
        runs = self._anomalies.end()
        self._record_anomalies(runs, self._carried_tallies(runs))
        self._record_losses(self._losses.end())
        return self._events

    def _carried_tallies(self, runs: Runs) -> tally.Tally:
        tallies = tally.empty_tally(len(runs.lane), self._width)
        tallies[runs.is_carried] = self._open_tallies[runs.lane[runs.is_carried]]
        return tallies

    def _record_anomalies(self, runs: Runs, tallies: tally.Tally) -> None:
        first, second = tally.leading_channels(tallies)
        first_counts, peak_counts = tally.deviations(tallies, first)
        second_counts, _ = tally.deviations(tallies, second)
        alarm_s, shown = tally.first_alarm_s(tallies), self._context.shown
        for run in np.flatnonzero(~runs.is_open):
            group = self._context.pack.groups[runs.lane[run]]
            is_pair = second[run] != NO_CHANNEL
            event = Event(
                kind="anomaly",
                level="warning" if alarm_s[run] is None else "alarm",
                alarm_s=alarm_s[run],
                channel=group.channels[first[run]],
                deviation=shown(first_counts[run], group),
                peak_deviation=shown(peak_counts[run], group),
                second_channel=group.channels[second[run]] if is_pair else None,
                second_deviation=shown(second_counts[run], group) if is_pair else None,
                **self._context.where_and_when(group, runs.bounds[run].tolist()),
            )
            self._events.append(event)

    def _record_losses(self, runs: Runs) -> None:
        for run in np.flatnonzero(~runs.is_open):
            index, place = self._places[runs.lane[run]]
            group = self._context.pack.groups[index]
            context = self._context.where_and_when(group, runs.bounds[run].tolist())
            self._events.append(Event(kind="sensor", channel=group.channels[place], **context))
