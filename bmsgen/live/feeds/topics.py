"""Puts MQTT messages together into a row for each sweep of the cells."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

from bmsgen.live.feeds.feed import FeedContext
from bmsgen.logs.guess.families import find_channels
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.layout import no_cells
from bmsgen.logs.names import Column
from bmsgen.logs.read.messages import Json, values_of
from bmsgen.logs.read.table import Table
from bmsgen.pack.description import MAX_CHANNELS, MIN_CELLS

STAMP = "tst"  # As mosquitto_sub calls it, so that a model of its dump finds the column.
_PAUSE = timedelta(seconds=0.3)
_STALE = timedelta(minutes=10)
_AWAIT_CHANNELS_FOR = timedelta(minutes=2)
# A topic that repeats a value so many times is periodic, so its silence means a fault.
_REPEATS_IF_PERIODIC = 3
_SWEEPS_SURVEYED = 3
_LONGEST_NAME = 200
_VALUE = re.compile(r"[-+.\d][-+\w.:/ ]{0,39}", re.ASCII)
_SWITCH = {"on": "1", "true": "1", "off": "0", "false": "0"}

_Key = tuple[str, str]  # A topic, and the name of a value in its messages.


@dataclass(slots=True)
class _Latest:
    text: str | None
    at: datetime
    arrivals: int = 0
    repeats: int = 0


class TopicRows:
    """A value holds until its next, since many publishers send only what has changed."""

    def __init__(self, context: FeedContext) -> None:
        self._context = context
        self._latest: dict[_Key, _Latest] = {}
        self._columns: dict[str, _Key] = {}
        self._cells: set[_Key] = set()
        self._renewed: set[_Key] = set()  # In the sweep at hand.
        self._first_at: datetime | None = None
        self._cell_at: datetime | None = None
        self._row_at: datetime | None = None
        self._sweeps_alike = 0  # How many have brought no new name.
        self._is_complete = self._is_ready = False
        self._rows: list[dict[str, str | None]] = []

    def add(self, at: datetime, topic: str, payload: Json) -> None:
        values = {(topic, name): text for name, text in _texts(topic, payload).items()}
        if self._ends_sweep(at, self._renewed.intersection(values)):
            self._end_sweep()
        for key, text in values.items():
            if key in self._latest or (text is not None and len(self._latest) < MAX_CHANNELS):
                self._renew(key, text, at)

    def resume(self, at: datetime) -> None:
        """The broker is back. After a long absence, changes have been missed."""
        if self._cell_at and at - self._cell_at > _STALE:
            for latest in self._latest.values():
                latest.text = None

    def take(self, is_quiet: bool) -> pl.DataFrame | None:
        """`is_quiet` says that no message has come for a while, which ends a sweep."""
        if is_quiet and self._renewed:
            self._end_sweep()
        rows, self._rows = self._rows, []
        schema = dict.fromkeys([STAMP, *self._columns], pl.String)
        return pl.DataFrame(rows, schema) if rows else None

    def _renew(self, key: _Key, text: str | None, at: datetime) -> None:
        latest = self._latest.get(key) or self._latest.setdefault(key, _Latest(None, at))
        latest.repeats += text == latest.text
        latest.text, latest.at, latest.arrivals = text, at, latest.arrivals + 1
        if latest.arrivals == self._arrivals_for_a_column(key):
            self._sweeps_alike = 0
        self._renewed.add(key)
        self._first_at = self._first_at or at
        if key in self._cells:
            self._cell_at = at

    def _arrivals_for_a_column(self, key: _Key) -> int:
        """Once rows are under way, a key of some stray object must not add a column."""
        topic, name = key
        return 2 if self._is_ready and name != topic else 1

    def _ends_sweep(self, at: datetime, repeated: set[_Key]) -> bool:
        if not self._cells or not self._renewed:
            return bool(repeated)
        if self._renewed.isdisjoint(self._cells):
            return all(abs(at - self._latest[key].at) > _PAUSE for key in self._renewed)
        # With no pause between sweeps, the next may begin with its current.
        is_next = bool(repeated) and (repeated & self._cells or self._renewed >= self._cells)
        return bool(is_next) or abs(at - (self._cell_at or at)) > _PAUSE

    def _end_sweep(self) -> None:
        if not self._sweeps_alike:
            self._survey()
        self._sweeps_alike += 1
        renewed, self._renewed = self._renewed, set()
        at = min(self._latest[key].at for key in renewed & self._cells or renewed)
        self._is_ready = self._is_ready or self._may_begin(at)
        if self._is_ready and (renewed & self._cells or self._stand_still(at)):
            self._row_at = at
            row = {name: self._fresh(key, at) for name, key in self._columns.items()}
            self._rows.append(row | {STAMP: at.isoformat(timespec="milliseconds")})

    def _stand_still(self, at: datetime) -> bool:
        """Cells that send only changes are quiet at rest. Other topics show that the BMS lives."""
        model = self._context.model
        if not (model and self._row_at):
            return False
        repeats = sum(self._latest[key].repeats for key in self._cells)
        is_due = abs(at - self._row_at) > timedelta(seconds=model.period_s) - _PAUSE
        return is_due and repeats < _REPEATS_IF_PERIODIC

    def _fresh(self, key: _Key, at: datetime) -> str | None:
        latest = self._latest[key]
        is_stale = latest.repeats >= _REPEATS_IF_PERIODIC and at - latest.at > _STALE
        return None if is_stale else latest.text

    def _may_begin(self, at: datetime) -> bool:
        """Rows wait for every channel, since one that has not yet reported would count as lost."""
        context = self._context
        is_late = abs(at - (self._first_at or at)) > _AWAIT_CHANNELS_FOR
        if len(self._cells) < MIN_CELLS:
            context.notices.once([str(no_cells(self._head()))] if is_late else [])
            return False
        is_guessed = context.model is None or context.model.any_pack
        return (
            self._is_complete or is_late or (is_guessed and self._sweeps_alike > _SWEEPS_SURVEYED)
        )

    def _survey(self) -> None:
        keys = [k for k, v in self._latest.items() if v.arrivals >= self._arrivals_for_a_column(k)]
        for key in keys:
            self._columns.setdefault(key[1], key)
        self._columns.pop(STAMP, None)
        head, model = self._head(), self._context.model
        cells = find_channels(head, "voltage")
        if model:
            found = len(cells) + len(find_channels(head, "temperature"))
            has_current = not model.pack.log.current or bool(head.named("current"))
            self._is_complete = has_current and found == len(model.pack.cells + model.pack.probes)
            if model.any_pack and not cells:
                cells = find_channels(self._head(is_guessing=True), "voltage")
        self._cells = {self._columns[column.header] for column in cells.values()}
        if not self._is_ready:
            self._settle_shared_names(keys, list(cells.values()))

    def _settle_shared_names(self, keys: list[_Key], cells: list[Column]) -> None:
        """Objects under several topics may have the same keys. The cells' own topic goes first."""
        names, own = {column.header for column in cells}, {topic for topic, _ in self._cells}
        for topic, name in keys:
            if name in names and (topic, name) not in self._cells:
                raise self._context.origin().error(
                    f"both {self._columns[name][0]} and {topic} carry {name}. Each pack needs a "
                    "watch of its own: name one topic."
                )
            if topic in own and name in self._columns:
                self._columns[name] = topic, name

    def _head(self, is_guessing: bool = False) -> Head:
        row = {name: self._latest[key].text for name, key in self._columns.items()} | {STAMP: None}
        frame = pl.DataFrame([row], dict.fromkeys(row, pl.String))
        return Head(Table.of(self._context.origin(is_guessing), [frame]))


def _texts(topic: str, payload: Json) -> dict[str, str | None]:
    """By name. A value that is no number, switch or time becomes None."""
    try:
        values = values_of(topic, payload)
    except RecursionError:
        return {}
    texts = {}
    for name, value in values.items():
        if not name.strip() or len(name) > _LONGEST_NAME or not name.isprintable():
            continue
        if type(value) is list:
            for number, item in enumerate(value[:MAX_CHANNELS], 1):
                texts[f"{name}_{number}"] = _text(item)
        else:
            texts[name] = _text(value)
    return texts


def _text(value: Json) -> str | None:
    text = str(value).strip()
    return text if _VALUE.fullmatch(text) else _SWITCH.get(text.lower())
