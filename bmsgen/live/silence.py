"""A feed that brings no rows is a sensor event."""

import time
from dataclasses import replace
from datetime import datetime, timedelta

from bmsgen.events.events import Event
from bmsgen.events.wording import moment, span
from bmsgen.live.changes import Change, EventReport
from bmsgen.pack.description import UNIT_SHOWN, Pack

_LEAST_S, _PERIODS = 60.0, 5


def usual_limit_s(period_s: float) -> float:
    return max(_LEAST_S, _PERIODS * period_s)


class Silence:
    """Timed by the monotonic clock. The detector itself sees only a gap, as in a log."""

    def __init__(self, name: str, limit_s: float) -> None:
        self._name, self._limit_s = name, limit_s
        self._heard_s = time.monotonic()
        self._event: Event | None = None
        self.report: EventReport | None = None

    def heard(self) -> list[Change]:
        """Call it when rows have come."""
        silent_s, self._heard_s = time.monotonic() - self._heard_s, time.monotonic()
        event, self._event, self.report = self._event, None, None
        if event is None:
            return []
        words = f"from {moment(event.start_s, event.start)} for {span(silent_s)}."
        return [Change("ended", self._reported(event, silent_s, words))]

    def check(self, pack: Pack, rows: int, time_ms: int) -> list[Change]:
        """Call it when none have come. The watch has had so many `rows`, over `time_ms`."""
        silent_s = time.monotonic() - self._heard_s
        if self._event or silent_s < self._limit_s:
            return []
        start = datetime.now().astimezone() - timedelta(seconds=silent_s)
        event = Event(
            kind="sensor", group=pack.groups[0].name, signal="voltage", channel=pack.cells[0],
            unit=UNIT_SHOWN["voltage"], start_s=time_ms / 1000, end_s=time_ms / 1000, start=start,
            first_row=rows, last_row=rows,
        )  # fmt: skip
        parts = tuple(replace(event, channel=cell) for cell in pack.cells)
        self._event = replace(event, parts=parts)
        words = f"since {moment(event.start_s, start)}. Check the BMS and its link."
        self.report = self._reported(self._event, silent_s, words)
        return [Change("began", self.report)]

    def _reported(self, event: Event, silent_s: float, words: str) -> EventReport:
        event = replace(event, end_s=round(event.start_s + silent_s, 3))
        return EventReport.of(event, f"sensor: {self._name} gives no readings, {words}")
