"""Rows from lines of text: a table, JSON records, or MQTT messages as a client prints them."""

import re
from contextlib import suppress
from datetime import datetime

import polars as pl

from bmsgen.errors import BmsgenError
from bmsgen.live.feeds.feed import Feed, FeedContext
from bmsgen.live.feeds.streams import GrowingFile, Pipe
from bmsgen.live.feeds.topics import TopicRows
from bmsgen.logs.guess.families import find_channels
from bmsgen.logs.guess.layout import no_cells
from bmsgen.logs.guess.shapes import widened
from bmsgen.logs.read.can.dialects import recognise
from bmsgen.logs.read.encoding import line_blocks
from bmsgen.logs.read.json_lines import has_records, read_records, record_of
from bmsgen.logs.read.messages import Record
from bmsgen.logs.read.table import Table
from bmsgen.logs.read.text import read_text

_LEAST_LINES = 4  # Fewer do not show where the header ends.
_MOST_LINES_AWAITED = 30
_SAMPLE_ROWS = 20
_SNIFFED_BYTES = 1 << 16
_STAMP_KEYS = ("tst", "time", "timestamp")


class TextFeed(Feed):
    """The source's first lines are put before each batch, so that all are parsed alike."""

    def __init__(self, stream: Pipe | GrowingFile, context: FeedContext) -> None:
        self._stream, self._context = stream, context
        self.bookmark = stream.bookmark
        self._begin()

    def _begin(self) -> None:
        self._opening = b""
        self._sample: pl.DataFrame | None = None  # The rows of `_opening`, once that is settled.
        self._topics: TopicRows | None = None

    def poll(self) -> pl.DataFrame | None:
        lines = self._stream.read()
        self.has_ended = self._stream.has_ended
        if lines.is_opening:
            self._begin()
        if self._topics:
            rows = self._messages(self._topics, lines.text)
        elif self._sample is not None:
            rows = self._later_rows(self._sample, lines.text)
        else:
            self._opening += lines.text
            rows = self._first_rows(lines.is_old) if lines.text or self.has_ended else None
        if self._topics or self._sample is not None:
            self.bookmark = self._stream.bookmark
        return None if lines.is_old else rows

    def close(self) -> None:
        """The streams hold nothing open."""

    def _first_rows(self, is_old: bool) -> pl.DataFrame | None:
        lines = self._opening.splitlines(keepends=True)
        if len(lines) < _LEAST_LINES and not self.has_ended:
            return None
        if recognise(self._opening[:_SNIFFED_BYTES]):
            raise self._context.origin().error(
                "holds CAN frames. Watch the channel itself, as in can:socketcan:can0."
            )
        sample = lines[:_SAMPLE_ROWS]
        self.adds_columns = are_messages = 2 * len(_messages_in(sample)) > len(sample)
        if are_messages:
            self._topics = TopicRows(self._context)
            return None if is_old else self._messages(self._topics, self._opening)
        try:
            table = self._table(self._opening)
            rows = self._frame(table)
            self._check_for_cells(rows)
        except BmsgenError:
            if self.has_ended or len(lines) >= _MOST_LINES_AWAITED:
                raise
            return None
        self._opening = b"".join(lines[: (table.first_line or 0) + _SAMPLE_ROWS])
        self._sample = self._frame(self._table(self._opening))
        return rows

    def _check_for_cells(self, rows: pl.DataFrame) -> None:
        """Lines of a title can pass for a table, until the real header has come."""
        origins = [self._context.origin(is_guessing) for is_guessing in (False, True)]
        heads = [widened(Table.of(origin, [rows])) for origin in origins]
        if not any(find_channels(head, "voltage") for head in heads):
            raise no_cells(heads[0])

    def _later_rows(self, sample: pl.DataFrame, text: bytes) -> pl.DataFrame | None:
        if not text:
            return None
        try:
            rows = self._frame(self._table(self._opening + text))[sample.height :]
        except BmsgenError as error:
            self._context.notices.once([f"Left out some lines. {error}"])
            return None
        if set(sample.columns) <= set(rows.columns):
            return pl.DataFrame([*map(rows.get_column, sample.columns)])
        if rows.width == sample.width:  # Stray bytes have passed for another encoding.
            return rows.rename(dict(zip(rows.columns, sample.columns, strict=True)))
        self._context.notices.once([f"{self._context.name}: left out lines that fit no columns."])
        return None

    def _table(self, text: bytes) -> Table:
        origin = self._context.origin()
        blocks = list(line_blocks(origin, iter([text])))
        read = read_records if blocks and has_records(blocks[0][:_SNIFFED_BYTES]) else read_text
        return read(origin, iter(blocks))

    def _frame(self, table: Table) -> pl.DataFrame:
        frame = pl.concat(table.frames(), how="vertical_relaxed")
        self._context.notices.once(table.origin.notes.in_order())
        return pl.DataFrame([_plain(table, column) for column in frame])

    def _messages(self, topics: TopicRows, text: bytes) -> pl.DataFrame | None:
        for message in _messages_in(text.splitlines()):
            if not message.get("retain"):
                topics.add(_arrival(message), str(message["topic"]), message["payload"])
        return topics.take(is_quiet=not text or self.has_ended)


def _plain(table: Table, column: pl.Series) -> pl.Series:
    """As a CSV file with decimal points can hold it."""
    if column.dtype == pl.List:
        items = column.cast(pl.List(pl.String)).list.eval(pl.element().fill_null("nan"))
        return ("[" + items.list.join(",") + "]").alias(column.name)
    if column.dtype == pl.String and table.marks.get(column.name) == ",":
        numbers = table.numbers(column).cast(pl.String)
        return numbers.zip_with(numbers.is_not_null() & column.str.contains(","), column)
    return column


def _messages_in(lines: list[bytes]) -> list[Record]:
    records = []
    for line in lines:
        with suppress(ValueError, TypeError, RecursionError):
            records.append(record_of(line.strip()))
    return [record for record in records if "topic" in record and "payload" in record]


def _arrival(message: Record) -> datetime:
    """By the client's stamp, where it has printed one."""
    text = next((str(message[key]) for key in _STAMP_KEYS if key in message), "").strip("[]()")
    with suppress(ValueError, OverflowError, OSError):
        if re.fullmatch(r"\d{10}(\.\d*)?", text):
            return datetime.fromtimestamp(float(text)).astimezone()
        # Some releases of mosquitto_sub put both a Z and the offset.
        moment = datetime.fromisoformat(re.sub("Z(?=[-+])", "", text))
        return moment if moment.tzinfo else moment.astimezone()
    return datetime.now().astimezone()
