"""Reads Parquet by columns, so that memory does not depend on the size of its row groups."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl

from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.table import HEAD_ROWS, Block, Table, check_width

_TALLEST_BLOCK_ROWS = 1 << 20  # The largest row group that common writers make.
_NARROW_BLOCK_ROWS = 1 << 16
_DAMAGE = pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError
_DAMAGED = "is a damaged or cut Parquet file ({}). Copy or export it again."


def read_parquet(origin: Origin, path: Path, advance: Callable[[float], None]) -> Table:
    """`advance` is told each share of the file that has been read."""

    def collect(query: pl.LazyFrame) -> pl.DataFrame:
        with origin.refusing(_DAMAGED, *_DAMAGE):
            return query.collect()

    # Polars takes no path that is not UTF-8.
    source = path.resolve() if str(path.resolve()).isprintable() else path.read_bytes()
    scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    rows = collect(scan.select(pl.len())).item()
    if not rows:
        raise origin.no_rows()
    if nested := [key for key, kind in scan.collect_schema().items() if kind == pl.Struct]:
        scan = scan.unnest(nested, separator=".")
    schema = scan.collect_schema()
    check_width(origin, len(schema))
    position = {header: index for index, header in enumerate(schema)}

    def fetch(first: int, count: int, headers: Sequence[str]) -> pl.DataFrame:
        frame = collect(scan.select(pl.nth([position[h] for h in headers])).slice(first, count))
        advance(count * len(headers) / (rows * len(schema)))
        return frame

    def blocks() -> Iterator[Block]:
        has_lists = any(kind.is_nested() or kind == pl.String for kind in schema.values())
        height = _NARROW_BLOCK_ROWS if has_lists and len(schema) < 64 else _TALLEST_BLOCK_ROWS
        for first in range(0, rows, height):
            count = min(height, rows - first)
            yield Block(count, partial(fetch, first, count))

    head_rows = min(rows, HEAD_ROWS)
    return Table(origin, dict(schema), Block(head_rows, partial(fetch, 0, head_rows)), blocks())
