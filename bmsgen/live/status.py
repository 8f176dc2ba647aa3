"""A watch's present state, for the terminal and for Home Assistant."""

from dataclasses import dataclass, field

from bmsgen.detectors.results import Results
from bmsgen.events.health.result import Health
from bmsgen.live.changes import EventReport
from bmsgen.pack.recording import Recording

VERDICTS = ("starting", "recording", "ok", "sensor", "warning", "alarm")


@dataclass(frozen=True)
class Status:
    verdict: str
    sentence: str
    events: list[EventReport] = field(
        default_factory=list
    )  # Those that are open, the gravest first.
    tiers: list[str] | None = None
    latest: tuple[Recording, Results] | None = None
    health: Health | None = None

    @property
    def is_problem(self) -> bool | None:
        """None while nothing has been judged."""
        return bool(self.events) if self.events or self.latest else None


def judged(
    events: list[EventReport],
    tiers: list[str] | None,
    latest: tuple[Recording, Results] | None,
    health: Health | None,
) -> Status:
    def gravity(event: EventReport) -> tuple[bool, int, bool]:
        level = VERDICTS.index(event.verdict)
        return event.cause == "runaway", level, event.cause != "unknown"

    events = sorted(events, key=gravity, reverse=True)
    if events:
        verdict, sentence = events[0].verdict, events[0].sentence
    elif latest:
        verdict, sentence = "ok", "Nothing needs attention."
    else:
        verdict, sentence = "starting", "Waiting for the first readings."
    return Status(verdict, sentence, events, tiers, latest, health)
