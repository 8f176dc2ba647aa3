"""How often a detector raises an event on rows that have no fault."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bmsgen.detectors.results import Results, is_anomaly
from bmsgen.evaluation.scoring import logged_clock_s
from bmsgen.events.events import EventFinder
from bmsgen.pack.recording import Recording, Source


class Detector(Protocol):
    def reset(self) -> None: ...

    def save_state(self) -> bytes: ...

    def restore_state(self, image: bytes) -> None: ...

    def run(self, chunk: Recording) -> Results: ...


@dataclass(frozen=True)
class FalseAlarms:
    logged_hours: float
    events_per_day: float
    group_in_alarm_percent: float  # The paper's false-positive rate: the mean over the groups.
    pack_in_alarm_percent: float


def false_alarms(detector: Detector, source: Source, share_of_pack: float = 1.0) -> FalseAlarms:
    """Where `source` is only a share of the pack, the events are scaled up to all of it."""
    finder, alarms, times_ms = EventFinder(source.pack), 0, []
    for chunk in source.chunks():
        results = detector.run(chunk)
        finder.add(chunk, results)
        alarms += int(is_anomaly(results).sum())
        times_ms.append(chunk.time_ms)
    hours = float(logged_clock_s(np.concatenate(times_ms))[-1]) / 3600
    events = sum(event.kind == "anomaly" for event in finder.finish())
    return FalseAlarms(
        logged_hours=hours,
        events_per_day=events * 24 / hours / share_of_pack,
        group_in_alarm_percent=100 * alarms / (source.rows * len(source.pack.groups)),
        pack_in_alarm_percent=100 * finder.samples_in_alarm / source.rows,
    )
