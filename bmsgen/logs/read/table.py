"""A table from any kind of file: a look at its first rows, then one pass through its blocks."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np
import polars as pl

from bmsgen.logs.read.numbers import as_numbers
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.spool import Spool, Spooled
from bmsgen.pack.ranges import MAX_COLUMNS

HEAD_ROWS = 2000
REPEAT_MARK = " (again)"
_VALUES_PER_FETCH = 2_000_000
_BLOCKS_LOOKED_AHEAD = 12


@dataclass(frozen=True)
class Block:
    """Consecutive rows. A tall block is fetched a few columns at a time."""

    rows: int
    fetch: Callable[[Sequence[str]], pl.DataFrame]
    is_in_memory: bool = False

    @staticmethod
    def of(frame: pl.DataFrame) -> "Block":
        # Not `select`, which takes some names for patterns. Polars misreads a long iterator.
        return Block(
            frame.height, lambda names: pl.DataFrame([*map(frame.get_column, names)]), True
        )

    def columns(self, headers: Sequence[str]) -> Iterator[pl.Series]:
        width = max(1, _VALUES_PER_FETCH // max(self.rows, 1))
        for first in range(0, len(headers), width):
            yield from self.fetch(headers[first : first + width])

    def column(self, header: str) -> pl.Series:
        return self.fetch([header]).to_series()


@dataclass
class Table:
    origin: Origin
    schema: dict[str, pl.DataType]
    head: Block  # The first rows.
    blocks: Iterator[Block]
    first_line: int | None = None  # Where the rows are the lines of a file.
    marks: dict[str, str] = field(default_factory=dict)  # Each column's decimal mark.
    has_long_rows: bool = False

    def __post_init__(self) -> None:
        check_width(self.origin, len(self.schema))

    @staticmethod
    def of(origin: Origin, frames: Iterable[pl.DataFrame]) -> "Table":
        frames = (frame for frame in frames if frame.height)
        first: list[pl.DataFrame] = []
        for frame in frames:
            first.append(frame)
            if sum(map(len, first)) >= HEAD_ROWS:
                break
        if not first:
            raise origin.no_rows()
        head = pl.concat([part.head(HEAD_ROWS) for part in first], how="vertical_relaxed")
        blocks = map(Block.of, chain(iter(first), frames))
        return Table(origin, dict(head.schema), Block.of(head[:HEAD_ROWS]), blocks)

    def reshaped(self, frames: Iterable[pl.DataFrame], keeps_rows: bool = False) -> "Table":
        first_line = self.first_line if keeps_rows else None
        return replace(Table.of(self.origin, frames), first_line=first_line, marks=self.marks)

    def narrowed(self, headers: Sequence[str]) -> "Table":
        return replace(self, schema={header: self.schema[header] for header in headers})

    def divided(self, shares: Sequence[Sequence[str]]) -> list["Table"]:
        """A table for each list of headers. The file is parsed once, however many there are."""
        spool = Spool()

        def set_aside(block: Block, headers: Sequence[str]) -> Block | Spooled:
            if not block.is_in_memory:
                return block
            packed = block.fetch(headers).write_ipc(None, compression="lz4")
            return spool.keep(np.frombuffer(packed.getbuffer(), np.uint8))

        def taken_up(blocks: Sequence[Block | Spooled]) -> Iterator[Block]:
            for block in blocks:
                if isinstance(block, Spooled):
                    yield Block.of(pl.read_ipc(io.BytesIO(spool.load(block).tobytes())))
                else:
                    yield block

        kept = [[set_aside(block, headers) for headers in shares] for block in self.blocks]
        return [
            replace(self.narrowed(headers), blocks=taken_up(blocks))
            for headers, blocks in zip(shares, zip(*kept, strict=True), strict=True)
        ]

    def frames(self, most_rows: int = 20_000) -> Iterator[pl.DataFrame]:
        for block in self.blocks:
            yield from block.fetch(list(self.schema)).iter_slices(most_rows)

    def numbers(self, column: pl.Series) -> pl.Series:
        return as_numbers(column, self.marks.get(column.name, "."))

    def look_further(self) -> None:
        """Take the head from a longer stretch."""
        ahead = list(islice(self.blocks, _BLOCKS_LOOKED_AHEAD))
        step = max(1, sum(block.rows for block in ahead) // HEAD_ROWS)

        def fetch(headers: Sequence[str]) -> pl.DataFrame:
            thinned = ([c.gather_every(step) for c in block.columns(headers)] for block in ahead)
            return pl.concat(map(pl.DataFrame, thinned), how="vertical_relaxed")

        self.head = Block(HEAD_ROWS, fetch)
        self.blocks = chain(iter(ahead), self.blocks)


def check_width(origin: Origin, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise origin.error(
            f"has {columns} columns, over the limit of {MAX_COLUMNS}. "
            "Export one pack, with a column for each channel and a row for each sample."
        )
