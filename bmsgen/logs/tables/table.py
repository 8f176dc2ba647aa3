"""A table from any kind of file: a look at its first rows, then one pass through its blocks."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs.names import Column, Columns
from bmsgen.logs.tables.numbers import as_numbers
from bmsgen.pack.ranges import MAX_COLUMNS

HEAD_ROWS = 2000
_VALUES_PER_FETCH = 2_000_000
_BLOCKS_LOOKED_AHEAD = 12


class NoLogError(BmsgenError):
    """This is no log at all. Beside others in a folder, archive or workbook, it is passed over."""

    def as_note(self) -> str:
        """Without the advice to bring a log, as there is one."""
        return "Passed over " + re.sub(r"(?<=\.) (Export the log|Give a log)[^.]*\.", "", str(self))


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A tall block is fetched a few columns at a time."""

    rows: int
    fetch: Callable[[Sequence[str]], pl.DataFrame]

    @staticmethod
    def of(frame: pl.DataFrame) -> "Block":
        # Not `select`, which takes some names for patterns.
        return Block(frame.height, lambda names: pl.DataFrame(map(frame.get_column, names)))

    def strips(self, headers: Sequence[str]) -> Iterator[tuple[int, pl.DataFrame]]:
        """A few columns at a time, each time with the position of the first in `headers`."""
        width = max(1, _VALUES_PER_FETCH // max(self.rows, 1))
        for first in range(0, len(headers), width):
            yield first, self.fetch(headers[first : first + width])


@dataclass
class Table:
    name: str
    schema: dict[str, pl.DataType]
    head: Block  # The first rows, from which all is guessed.
    blocks: Iterator[Block]
    first_line: int | None = None  # Where the rows are the lines of a file.
    marks: dict[str, str] = field(default_factory=dict)  # Each column's decimal mark.
    has_long_rows: bool = False
    _peeked: dict[str, pl.Series] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        check_width(self.name, len(self.schema))
        self.columns = Columns(self.schema)

    @staticmethod
    def of(
        name: str, frames: Iterable[pl.DataFrame], marks: dict[str, str] | None = None
    ) -> "Table":
        frames = (frame for frame in frames if frame.height)
        first: list[pl.DataFrame] = []
        for frame in frames:
            first.append(frame)
            if sum(map(len, first)) >= HEAD_ROWS:
                break
        if not first:
            raise NoLogError(f"{name}: has no rows of data. Export the log again.")
        head = pl.concat([part.head(HEAD_ROWS) for part in first], how="vertical_relaxed")
        blocks = map(Block.of, chain(iter(first), frames))
        return Table(name, dict(head.schema), Block.of(head[:HEAD_ROWS]), blocks, None, marks or {})

    def frames(self) -> Iterator[pl.DataFrame]:
        return (block.fetch(list(self.schema)) for block in self.blocks)

    def numbers(self, column: pl.Series) -> pl.Series:
        return as_numbers(column, self.marks.get(column.name, "."))

    def peek(self, headers: Sequence[str]) -> list[pl.Series]:
        """Columns of the head. Each may cost as much as reading it whole, so ask for few."""
        if new := [header for header in dict.fromkeys(headers) if header not in self._peeked]:
            self._peeked.update(zip(new, self.head.fetch(new), strict=True))
        return [self._peeked[header] for header in headers]

    def texts(self, header: str) -> pl.Series:
        """What the head holds in a column, as text and without the empty fields."""
        if self.schema[header].is_nested() or self.schema[header] in (pl.Binary, pl.Duration):
            return pl.Series([], dtype=pl.String)
        texts = self.peek([header])[0].cast(pl.String).str.strip_chars().drop_nulls()
        return texts.filter(texts != "")

    def samples(self, columns: Sequence[Column]) -> NDArray[np.float64]:
        """[rows, columns] of the head, with NaN where there is no number."""
        peeked = self.peek([column.header for column in columns])
        values = np.array([self.numbers(column).to_numpy() for column in peeked]).T
        return np.where(np.isfinite(values), values, np.nan)

    def look_further(self) -> None:
        """Take the head from a longer stretch, for a log that starts before its sensors do."""
        ahead = list(islice(self.blocks, _BLOCKS_LOOKED_AHEAD))
        step = max(1, sum(block.rows for block in ahead) // HEAD_ROWS)

        def fetch(headers: Sequence[str]) -> pl.DataFrame:
            thinned = [
                pl.DataFrame(
                    [c for _, strip in b.strips(headers) for c in strip.gather_every(step)]
                )
                for b in ahead
            ]
            return pl.concat(thinned, how="vertical_relaxed")

        self.head = Block(HEAD_ROWS, fetch)
        self.blocks = chain(iter(ahead), self.blocks)
        self._peeked.clear()


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise BmsgenError(
            f"{name}: has {columns} columns, over the limit of {MAX_COLUMNS}. "
            "Export one pack, with a column for each channel and a row for each sample."
        )


def some_of(columns: Sequence[Column], count: int = 12) -> list[Column]:
    """Enough of a family to judge it by: its first few, which are seldom unused, and a spread."""
    spread = np.linspace(0, len(columns) - 1, count).round().astype(int)
    return [columns[at] for at in sorted({*spread, *range(4)}) if 0 <= at < len(columns)]
