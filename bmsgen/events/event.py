"""An event as users get it."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from typing import Any

from bmsgen.detectors.facts import Facts
from bmsgen.events.wording import describe
from bmsgen.pack.description import UNIT_SHOWN, Group, Pack


@dataclass(frozen=True, slots=True, kw_only=True)
class Event(Facts):
    """Something that the detector reported. Times and rows count from the first row replayed."""

    def __str__(self) -> str:
        return describe(self)

    def as_dict(self) -> dict[str, Any]:
        """The event as `detect --json` prints it."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.repr}
        start = self.start.isoformat() if self.start else None
        return values | {"start": start, "channels": list(self.channels)}


@dataclass(frozen=True)
class EventContext:
    """Turns a replay's counts and rows into the user's units and dates."""

    pack: Pack
    start: datetime | None
    balancer_mA: float = 0.0

    def shown(self, counts: float, group: Group) -> float:
        shown = float(counts) * self.pack.device.shown_per_count(group.signal)
        return round(shown, 1 if group.signal == "voltage" else 2)

    def where_and_when(self, group: Group, bounds: list[int]) -> dict[str, Any]:
        first_row, last_row, first_ms, last_ms = bounds
        return {
            "group": group.name,
            "signal": group.signal,
            "unit": UNIT_SHOWN[group.signal],
            "start_s": first_ms / 1000,
            "end_s": last_ms / 1000,
            "start": self.start + timedelta(milliseconds=first_ms) if self.start else None,
            "first_row": first_row,
            "last_row": last_row,
        }
