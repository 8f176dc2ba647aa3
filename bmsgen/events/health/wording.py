"""A pack's health in plain words, the same in the terminal and in the report."""

from collections import Counter
from collections.abc import Sequence

from bmsgen.events.health.history import PastEvent
from bmsgen.events.health.result import Health
from bmsgen.events.wording import counted, span
from bmsgen.fixedpoint.layout import RECORD_LENGTH

RECORD_LEGEND = f"A device keeps {RECORD_LENGTH} events, and lets the least grave go first."

_PAST = {"alarm": "past alarm", "warning": "past warning", "sensor": "past sensor event"}


def verdict(health: Health) -> str:
    """A pack without findings is called sound only if it has figures and an empty record."""
    if count := len(health.named):
        now = f"{counted(count, 'channel')} {'needs' if count == 1 else 'need'} attention"
        return with_record(now, health.history)
    if health.history:
        return with_record("", health.history)
    if not health.has_figures:
        return "The cells' health is not known"
    return "No cell needs attention" + (" as far as is known" if health.notes else "")


def with_record(now: str, history: Sequence[PastEvent]) -> str:
    """`now` says what needs attention, or is empty. The record's other events are added."""
    ended = Counter[str](event.level for event in history if not (now and event.is_open))
    past = " and ".join(counted(ended[key], noun) for key, noun in _PAST.items() if ended[key])
    if not past:
        return now
    if not now:
        return f"The record holds {past}, though nothing is flagged now"
    return f"{now}, and the record holds {past}"


def extent(health: Health) -> str:
    if health.samples is None or health.duration_s is None:
        return "by the device's saved state"
    return f"after {counted(health.samples, 'sample')} over {span(health.duration_s)}"
