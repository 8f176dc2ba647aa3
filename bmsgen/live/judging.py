"""The watch's job when it has a model."""

import time

import polars as pl

from bmsgen.live.changes import Change
from bmsgen.live.decoding import RowReader
from bmsgen.live.feeds.feed import Feed, FeedContext
from bmsgen.live.silence import Silence, usual_limit_s
from bmsgen.live.state import Saved
from bmsgen.live.status import Status, judged
from bmsgen.live.watcher import Watcher
from bmsgen.models.model import Model

_HEALTH_EVERY_S = 600


class Judging:
    def __init__(
        self, model: Model, context: FeedContext, saved: Saved, silence_s: float | None
    ) -> None:
        self._reader = RowReader(model, context)
        self._watcher = Watcher(model, saved, context.notices)
        self._silence = Silence(context.name, silence_s or usual_limit_s(model.period_s))
        self._health = self._watcher.health(model)
        self._health_s = -float("inf")

    def clear_runaway(self) -> None:
        self._watcher.clear_runaway()

    def add(self, frame: pl.DataFrame | None, feed: Feed) -> list[Change]:
        watcher, reader = self._watcher, self._reader
        rows = reader.read(frame, may_lack=feed.adds_columns, is_last=feed.has_ended)
        if rows is None:
            return self._silence.check(reader.model.pack, watcher.rows, watcher.time_ms)
        changes = self._silence.heard() + watcher.add(rows)
        if changes or time.monotonic() - self._health_s > _HEALTH_EVERY_S:
            self._health, self._health_s = watcher.health(reader.model), time.monotonic()
        return changes

    def finish(self) -> list[Change]:
        return self._watcher.changes.finish()

    def saved(self) -> Saved:
        return self._watcher.saved()

    def status(self) -> Status:
        watcher, silent = self._watcher, self._silence.report
        events = watcher.changes.open_events + ([silent] if silent else [])
        return judged(events, [] if silent else watcher.tiers(), watcher.latest, self._health)
