"""Rows that each hold, or renew, only some of the channels are put together into whole sweeps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.logs.containers import Flags, Integers
from bmsgen.logs.decode.store import Store, batches
from bmsgen.logs.read.table import Table


def merged_into_sweeps(table: Table, cells: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Each column's first value in each sweep. A cell that reads 0 has none."""
    rest = None
    for frame in table.frames():
        frame = pl.DataFrame(
            [table.numbers(c).replace(0, None) if c.name in cells else c for c in frame]
        ).fill_nan(None)
        frame = frame if rest is None else pl.concat([rest, frame], how="vertical_relaxed")
        present = np.array([frame[cell].is_not_null() for cell in cells]).T
        packed = np.packbits(present, axis=1, bitorder="little")
        starts = sweep_starts([int.from_bytes(row.tobytes(), "little") for row in packed])
        rest = frame[starts[-1] :]
        yield _merged(frame[: starts[-1]], starts)
    if rest is not None:
        yield _merged(rest, [0])


def sweep_starts(masks: Sequence[int]) -> list[int]:
    """Given each row's channels as bits: a sweep begins at a repeat, or back at the first."""
    filled = [mask for mask in masks if mask]
    falls = sum(later < earlier for earlier, later in pairwise(filled))
    ascends = falls <= 1.2 * filled.count(min(filled, default=0)) + 1
    starts, seen, last = [0], 0, 0
    for row, mask in enumerate(masks):
        if seen & mask or (ascends and 0 < mask < last):
            starts.append(row)
            seen = 0
        seen |= mask
        last = mask or last
    return starts


def _merged(frame: pl.DataFrame, starts: Sequence[int]) -> pl.DataFrame:
    sweep = pl.Series("(sweep)", np.searchsorted(starts, np.arange(frame.height), side="right"))
    groups = frame.group_by(sweep, maintain_order=True)
    return groups.agg(pl.all().drop_nulls().first()).drop(sweep.name)


def holding(table: Table, most_rows: dict[str, int]) -> Iterator[pl.DataFrame]:
    """Each value of these columns fills so many empty rows after it."""
    tails = {header: pl.Series(header, [], pl.Float64) for header in most_rows}
    for frame in table.frames():
        for header, limit in most_rows.items():
            values = pl.concat([tails[header], table.numbers(frame[header]).fill_nan(None)])
            tails[header] = values.tail(limit)
            frame = frame.with_columns(
                values.fill_null(strategy="forward", limit=limit).tail(frame.height)
            )
        yield frame


def ends_of_sweeps(store: Store, layers: Integers, cells: Sequence[str], length: int) -> Integers:
    """The last row of each sweep, in a log whose sweeps take `length` rows of all cells."""
    first_cells = np.vstack([store.counts["voltage"].take(b, cells[:2]) for b in batches(layers)])
    # The first cells need not change in every sweep, so rows are counted from when they last did.
    rows = np.arange(len(first_cells))
    since = rows - np.maximum.accumulate(rows * np.r_[False, changes(first_cells)])
    return np.flatnonzero(since % length == length - 1)


def changes(counts: NDArray[np.uint16]) -> Flags:
    return np.asarray((counts[1:] != counts[:-1]).any(axis=1))
