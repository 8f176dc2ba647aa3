"""What the desk expects of an application, given rows and what its frames can show."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.results import Status, Tier
from bmsgen.detectors.sensors import LOST_AFTER_MS
from bmsgen.events.detect import replay
from bmsgen.hil.application.comparison import EventComparison, Expectation, differing
from bmsgen.hil.application.reports import ChannelEvent, Reports, as_reports, events_of
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording

# A lost sensor is cleared after valid readings for twice the time that it took to lose it.
RECOVERY_S = 2 * LOST_AFTER_MS / 1000


@dataclass(frozen=True)
class Desk:
    model: Model
    detailed: bool
    has_details: bool  # The application sends detail frames.
    # Groups with a lost sensor in their first status, as the application waited for the monitors.
    recovering: frozenset[int]
    end_s: float
    tolerance_s: float

    def events(self, reports: Reports, played: Recording) -> list[ChannelEvent]:
        reports = reports[reports["time_ms"] >= 0]
        is_early = reports["time_ms"] < 1000 * (RECOVERY_S + self.tolerance_s)
        is_excused = is_early & np.isin(reports["group"], list(self.recovering))
        reports["has_lost"][is_excused] = False
        reports["status"][is_excused & (reports["status"] == Status.SENSOR)] = Status.OK
        return events_of(reports, played, detailed=self.detailed, has_details=self.has_details)

    def may_lose_current(self, played: Recording) -> bool:
        """Whether a sound application would report these rows' current as lost, too."""
        found = replay(self.model, played, label="Comparing")
        return any((results["tiers"] & int(Tier.CURRENT_LOST)).any() for _, results in found)

    def compare_best(
        self, timings: Iterable[Recording], reported: list[ChannelEvent]
    ) -> tuple[list[EventComparison], list[str]]:
        """With the first of the timings that leaves the fewest differences.

        The first timing is that of `detect`. Another may move an event, but a channel that it
        leaves unnamed is still missed, or a blind application would pass. Such channels are
        returned as well.
        """
        tried = []
        for given in timings:
            tried.append(self.compare(given, reported))
            if not differing(tried[-1]):
                break
        best = min(tried, key=lambda comparisons: len(differing(comparisons)))
        events = [*reported, *(comparison.event for comparison in best)]
        named = {event.channel for event in events if event.kind == "anomaly"}
        hidden = [c for c in tried[0] if c.event.kind == "anomaly" and c.channel not in named]
        comparisons = sorted([*best, *hidden], key=lambda comparison: comparison.event.start_s)
        return comparisons, list(dict.fromkeys(comparison.channel for comparison in hidden))

    def compare(self, given: Recording, reported: list[ChannelEvent]) -> list[EventComparison]:
        """The application's events against those of a detector that is `given` these rows."""
        reports = np.concatenate(
            [
                as_reports(chunk.time_ms, results, has_details=self.has_details)
                for chunk, results in replay(self.model, given, label="Comparing")
            ]
        )
        at_end = self.events(reports[reports["time_ms"] <= round(1000 * self.end_s)], given)
        expectation = Expectation(self.events(reports, given), at_end, self.end_s, self.tolerance_s)
        return expectation.compare(reported)
