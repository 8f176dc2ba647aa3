"""With no model yet: what the recording holds, and how much more a model needs."""

import shlex
import time
from pathlib import Path

import numpy as np
import polars as pl

from bmsgen.bank.reading import BankLog, open_untrained
from bmsgen.errors import BmsgenError
from bmsgen.events.wording import span
from bmsgen.live.changes import Change
from bmsgen.live.feeds.feed import Feed, FeedContext
from bmsgen.live.status import Status

_WANTED_S = 7 * 86_400
_LONGEST_PERIOD_MS = 900_000  # A longer step is a gap.
_FIRST_UPDATE_ROWS = 10
_UPDATE_EVERY_S = 3600
_SILENT_AFTER_S = 300


class Readiness:
    def __init__(self, folder: Path, model_file: Path, context: FeedContext) -> None:
        self._folder, self._model_file, self._context = folder, model_file, context
        self._sentence = "Waiting for the first readings."
        self._new_rows = 0
        self._updated_s, self._heard_s = -np.inf, time.monotonic()
        self._is_enough = False

    def add(self, frame: pl.DataFrame | None, feed: Feed) -> list[Change]:
        now_s = time.monotonic()
        if frame is not None:
            self._new_rows, self._heard_s = self._new_rows + frame.height, now_s
        if self._new_rows >= _FIRST_UPDATE_ROWS and now_s - self._updated_s > _UPDATE_EVERY_S:
            self._update()
        return []

    def finish(self) -> list[Change]:
        self._update()
        return []

    def _update(self) -> None:
        if self._new_rows and not self._is_enough:
            self._new_rows, self._updated_s = 0, time.monotonic()
            try:
                self._sentence = self._describe_recording()
            except BmsgenError as error:
                self._sentence = f"The readings are recorded, but cannot be trained on. {error}"

    def status(self) -> Status:
        if time.monotonic() - self._heard_s > _SILENT_AFTER_S:
            words = f"{self._context.name} gives no readings of cells, so nothing is recorded."
            return Status("recording", words)
        return Status("recording", self._sentence)

    def _describe_recording(self) -> str:
        settings = self._context.settings
        log = open_untrained([self._folder], settings)
        self._context.notices.once(log.notes)
        strings = list(log.strings.values()) if isinstance(log, BankLog) else [log]
        steps_ms = (chunk.elapsed_ms for chunk in strings[0].chunks())
        logged_s = sum(int(each[each <= _LONGEST_PERIOD_MS].sum()) for each in steps_ms) / 1000
        held = f"Recorded {span(logged_s)} of {sum(len(own.pack.cells) for own in strings)} cells"
        if logged_s < _WANTED_S:
            return (
                f"{held}. A model needs {span(_WANTED_S - logged_s)} more of ordinary use, with a "
                "full charge in it."
            )
        self._is_enough = True
        words = ["bmsgen", "train", self._folder, "-o", self._model_file]
        command = shlex.join(map(str, words + (["--pack", settings] if settings else [])))
        return f"{held}, which is enough. Run `{command}`, and then start the watch again."
