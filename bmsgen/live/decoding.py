"""Takes a feed's rows through the log reader, a batch at a time."""

import tempfile
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from bmsgen.errors import BmsgenError
from bmsgen.events.sisters import open_for
from bmsgen.live.feeds.feed import FeedContext
from bmsgen.logs.containers import Integers
from bmsgen.logs.decode.joining import WILD_STEP_MS, current_mA
from bmsgen.logs.decode.layout import Layout
from bmsgen.logs.decode.log import Log
from bmsgen.logs.guess.current import current_signs
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.layout import find_layout, lacks
from bmsgen.logs.guess.shapes import widened
from bmsgen.logs.known import Known
from bmsgen.logs.notes import Question
from bmsgen.logs.parts import PartReader
from bmsgen.logs.read.table import Table
from bmsgen.models.model import Model
from bmsgen.pack.file import Description
from bmsgen.pack.recording import Recording

# So many earlier rows are read again, since a row's time and held values depend on them.
_CONTEXT_ROWS = 200
_ROWS_AWAITED = 30  # For a BMS that reports zeros as it starts.
# A log's reader settles these from whole columns. Here they are settled once, and then kept.
_SETTLED = (
    "time_unit", "current_unit", "current_offset", "current_wrap", "current_positive",
    "balancing_kind",
)  # fmt: skip


@dataclass(frozen=True)
class Rows:
    """`recording` counts its time from its own first row."""

    recording: Recording
    step_ms: int | None  # Since the row before, unless this reader has not seen that.
    clock_ms: int  # Of the first row, by the source's clock.


class RowReader:
    def __init__(self, model: Model, context: FeedContext) -> None:
        self.model, self._context = model, context
        # The rows cannot be sorted, so a step back in time is a change of the clock.
        given = context.known.given.model_copy(update={"out_of_order": "keep"})
        self._known = replace(context.known, given=given)
        self._window = pl.DataFrame()
        self._rows_given = 0  # Of the window.
        self._layouts: dict[tuple[str, ...], Layout] = {}

    def read(self, frame: pl.DataFrame | None, *, may_lack: bool, is_last: bool) -> Rows | None:
        """With `may_lack`, a channel of the model that has no column counts as invalid."""
        if frame is not None:
            if not set(self._window.columns) <= set(frame.columns):
                self._window, self._rows_given = pl.DataFrame(), 0
            self._window = pl.concat([self._window, frame], how="diagonal_relaxed")
        if self._window.height == self._rows_given or (frame is None and not is_last):
            return None
        try:
            with np.errstate(all="ignore"):
                return self._new_rows(*self._decoded(may_lack), is_last)
        except BmsgenError as error:
            if self._layouts:
                self._context.notices.once([f"Left out some rows. {error}"])
                self._window, self._rows_given = pl.DataFrame(), 0
            elif is_last or self._window.height >= _ROWS_AWAITED:
                raise
            else:
                self._context.notices.once([f"Waiting for more rows. {error}"])
            return None

    def _decoded(self, may_lack: bool) -> tuple[Log, Integers]:
        """The window as a log, and each of its rows' place in the window."""
        if self.model.any_pack and not self._layouts:
            self._take_the_sources_names()
        pack, known = self.model.pack, self._known
        reader = PartReader(known, pack.device)
        origin = replace(self._context.origin(), known=known, notes=reader.notes)
        head = widened(Table.of(origin, [self._window]))
        columns = tuple(head.table.schema)
        layout = self._layouts.get(columns) or self._layout(head, may_lack)
        reader.decode(head, layout)
        # In a few rows, cells that relax can seem to show the opposite sign.
        if layout.current and origin.found.get("current") == known.remembered.current:
            known = _with_defaults(known, {"current_positive": known.remembered.current_positive})
            reader.known = known
        store, notes = reader.store, reader.notes
        if store.rows != self._window.height:
            raise origin.error(
                "has several rows for each sweep, which only `detect` can put together. Have the "
                "logger write all cells in one row."
            )
        layers, time_ms, start = reader.join()
        current = current_mA(store, layers, current_signs(store, layers, known, notes))
        clock_ms = int(time_ms[0])
        log = Log(pack, start, clock_ms, [], store, layers, time_ms - clock_ms, current)
        reader.judge(log, layers)
        # What is doubtful in a whole log, such as balancing in every row, is usual in a window.
        said = (n for n in notes.in_order() if not (self._layouts and isinstance(n, Question)))
        self._context.notices.once(said)
        self._layouts = {columns: layout}
        self._known = _with_defaults(known, {key: origin.found.get(key) for key in _SETTLED})
        return log, layers[0]

    def _layout(self, head: Head, may_lack: bool) -> Layout:
        layout, pack = find_layout(head, (), {}), self.model.pack
        found = {name for channels in layout.channels.values() for name in channels}
        if missing := [name for name in pack.cells + pack.probes if name not in found]:
            if not may_lack:
                raise head.origin.error(lacks(missing, has_model=True))
            head.origin.warn(f"so far, it {lacks(missing, has_model=True)}")
        if pack.log.current and not layout.current:
            head.origin.warn(f"lacks {pack.log.current}, so the current is not known.")
        return layout

    def _new_rows(self, log: Log, places: Integers, is_last: bool) -> Rows | None:
        window, first = log.read(), int(np.searchsorted(places, self._rows_given))
        # Only the next row can tell a wild stamp from a long gap.
        is_held_back = not is_last and int(window.elapsed_ms[-1]) > WILD_STEP_MS
        rows = window[first : window.rows - is_held_back]
        given = int(places[first + rows.rows - 1]) + 1 if rows.rows else self._rows_given
        dropped = max(given - _CONTEXT_ROWS, 0)
        self._window, self._rows_given = self._window[dropped:].rechunk(), given - dropped
        if not rows.rows:
            return None
        first_ms = int(rows.time_ms[0])
        start = rows.start and rows.start + timedelta(milliseconds=first_ms)
        step_ms = first_ms - int(window.time_ms[first - 1]) if first else None
        rows = replace(rows, time_ms=rows.time_ms - first_ms, start=start)
        return Rows(rows, step_ms, log.clock_ms + first_ms)

    def _take_the_sources_names(self) -> None:
        """A type's model takes any pack of its type, under that pack's own names."""
        with tempfile.TemporaryDirectory(prefix="bmsgen-") as folder:
            path = Path(folder, "rows.csv")
            self._window.write_csv(path)
            try:
                self.model, log = open_for(self.model, [path], settings=self._context.settings)
            except BmsgenError as error:
                raise BmsgenError(str(error).replace(str(path), self._context.name)) from None
        self._context.notices.once(
            type(note)(note.replace(str(path), self._context.name)) for note in log.notes
        )
        self._known = Known.of(Description(log=self._known.given), self.model.pack, None)


def _with_defaults(known: Known, settings: dict[str, object]) -> Known:
    """Adds settings as if the user had given them, so that a few quiet rows cannot change them."""
    given = known.given.model_dump(exclude_none=True)
    return replace(known, given=known.given.model_copy(update=settings | given))
