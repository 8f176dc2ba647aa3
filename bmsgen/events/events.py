"""Finds the events in a replay's results."""

from datetime import datetime

from bmsgen.detectors.results import Results, is_anomaly, is_detailed
from bmsgen.events.by_channel import ChannelEvents
from bmsgen.events.by_group import GroupEvents
from bmsgen.events.event import Event as Event
from bmsgen.events.event import EventContext
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.models.model import Model
from bmsgen.pack.description import Pack
from bmsgen.pack.recording import Recording


class EventFinder:
    """Takes a log's results chunk by chunk. Where the chunks are cut changes no event."""

    def __init__(self, pack: Pack, start: datetime | None = None, balancer_mA: float = 0.0) -> None:
        self.samples = 0
        self.samples_in_alarm = 0  # With any group in WARNING or ALARM.
        self._context = EventContext(pack, start, balancer_mA)
        self._events: ChannelEvents | GroupEvents | None = None

    def add(self, chunk: Recording, results: Results) -> None:
        if not chunk.rows:
            return
        if self._events is None:
            self._events = (ChannelEvents if is_detailed(results) else GroupEvents)(self._context)
        self._events.add(chunk, results)
        self.samples += chunk.rows
        self.samples_in_alarm += int(is_anomaly(results).any(axis=1).sum())

    def finish(self) -> list[Event]:
        """All events in order of their start. Those still going end at the last row."""
        pack, events = self._context.pack, self._events.finish() if self._events else []
        place = {name: i for i, name in enumerate(pack.cells + pack.probes)}
        return sorted(events, key=lambda e: (e.first_row, e.kind, place.get(e.channel, -1)))


def balancer_mA_of(model: Model) -> float:
    """What the balancer draws from a cell, or 0 if the model does not know."""
    fit = model.whole
    return fit.ledger.bleed_mA if isinstance(fit, TieredFit) and fit.ledger else 0.0


def find_events(recording: Recording, results: Results) -> list[Event]:
    finder = EventFinder(recording.pack, recording.start)
    finder.add(recording, results)
    return finder.finish()
