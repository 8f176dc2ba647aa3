"""The decoded tables of one log. Their rows are numbered straight through, as they were read."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.logs.containers import Floats, Integers
from bmsgen.logs.decode.layout import Layout
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.stamps import Stamps
from bmsgen.logs.spool import Spool, Spooled
from bmsgen.pack.description import NO_READING, SIGNALS, Signal

COUNT_TYPE: dict[Signal, type[np.integer]] = {"voltage": np.uint16, "temperature": np.int16}
ROWS_AT_ONCE = 4096
TALLEST_TILE = 1 << 15
_ROWS_WORTH_SKIPPING = 32


class TiledColumns:
    """Named columns on a spool, in tiles. Tiles that start at one row have the same height."""

    def __init__(self, spool: Spool, dtype: type[np.generic], blank: float) -> None:
        self._spool, self.dtype, self._blank = spool, dtype, blank
        self._bands: dict[int, list[tuple[tuple[str, ...], Spooled]]] = {}

    def add(self, first_row: int, columns: dict[str, NDArray[Any]]) -> None:
        for top in range(0, max(map(len, columns.values()), default=0), TALLEST_TILE):
            tile = np.stack([values[top : top + TALLEST_TILE] for values in columns.values()]).T
            band = self._bands.setdefault(first_row + top, [])
            band.append((tuple(columns), self._spool.keep(tile)))

    def take(self, layers: Integers, names: Sequence[str]) -> NDArray[Any]:
        """[rows, names], given a row from each layer for each of those rows, or -1 for none."""
        taken = np.full((layers.shape[-1], len(names)), self._blank, self.dtype)
        column_of = {name: at for at, name in enumerate(names)}
        starts = np.array([-1, *sorted(self._bands)])
        for rows in np.atleast_2d(layers) if taken.size else ():
            order = np.argsort(rows, kind="stable")
            tops = starts[np.searchsorted(starts, rows[order], side="right") - 1]
            is_apart = (np.diff(rows[order]) > _ROWS_WORTH_SKIPPING) | (np.diff(tops) != 0)
            ends = np.flatnonzero(is_apart) + 1
            for places, top in zip(np.split(order, ends), tops[np.r_[0, ends]], strict=True):
                for own_names, kept in self._bands.get(top, ()):
                    columns = np.array([column_of.get(name, -1) for name in own_names])
                    self._copy(kept, rows[places] - top, taken, places, columns)
        return taken

    def _copy(
        self,
        kept: Spooled,
        rows: Integers,
        taken: NDArray[Any],
        places: Integers,
        columns: Integers,
    ) -> None:
        places, rows = (values[rows < kept.shape[0]] for values in (places, rows))
        if len(rows) and (is_wanted := columns >= 0).any():
            values = self._spool.load(kept, rows[0], rows[-1] + 1)[_index(rows - rows[0])]
            values = values[:, _index(np.flatnonzero(is_wanted))]
            down, across = _index(places), _index(columns[is_wanted])
            where = (down if isinstance(across, slice) else places[:, None], across)
            # A cell's flags may come from several columns.
            taken[where] = values | taken[where] if self.dtype is np.bool_ else values


def _index(positions: Integers) -> slice | Integers:
    """A slice where that does, as it is several times faster."""
    is_run = (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


@dataclass
class OutOfRange:
    """A channel's readings that are numbers, but no valid ones."""

    first_row: int
    first_value: float  # As logged.
    last_row: int = 0
    count: int = 0


@dataclass
class Part:
    """One file or sheet. Its narrow columns are in memory, where they wait for their units."""

    origin: Origin
    layout: Layout
    first_line: int | None
    first_row: int
    rows: int
    stamps: Stamps
    current: Floats | None  # As logged at first, then in amperes with that sign.
    cell_V: NDArray[np.float32]  # A typical cell's, to judge the current by.
    words: dict[str, pl.DataFrame]  # The runs of each balancing word's texts.
    bands: list[range]  # The rows of its tiles.
    first_epoch_ms: float | None = None  # Its start by another column, if one counts from 1970.

    @property
    def names(self) -> list[str]:
        return [name for signal in SIGNALS for name in self.layout.channels[signal]]


class Store:
    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.out_of_range: dict[tuple[Signal, str], OutOfRange] = {}
        spool = Spool()
        self.counts = {s: TiledColumns(spool, COUNT_TYPE[s], NO_READING[s]) for s in SIGNALS}
        self.balancing = TiledColumns(spool, np.bool_, False)
        self.surroundings = TiledColumns(spool, np.float32, np.nan)
        self.rows = 0

    def names(self, signal: Signal) -> list[str]:
        """The channels that any part has."""
        return list(dict.fromkeys(n for part in self.parts for n in part.layout.channels[signal]))

    def part_of(self, row: int) -> Part:
        return self.parts[bisect_right(self.parts, row, key=lambda part: part.first_row) - 1]

    def file_of(self, row: int) -> str:
        return self.part_of(row).origin.name

    def place_of(self, row: int) -> str:
        part = self.part_of(row)
        return place(part.origin, part.first_line, row - part.first_row)

    def fingerprints(self, rows: Integers) -> NDArray[np.uint64]:
        """Equal for rows with equal readings, in the channels that all their files have."""
        starts = [part.first_row for part in self.parts]
        parts = [self.parts[at - 1] for at in np.unique(np.searchsorted(starts, rows, "right"))]
        signal: Signal = "voltage" if parts[0].layout.channels["voltage"] else "temperature"
        shared = sorted(set.intersection(*(set(part.layout.channels[signal]) for part in parts)))
        weights = np.random.default_rng(0).integers(1 << 63, size=len(shared), dtype=np.uint64)
        counts = (self.counts[signal].take(batch, shared) for batch in batches(rows))
        return np.concatenate([batch.astype(np.uint64) @ weights for batch in counts])


def place(origin: Origin, first_line: int | None, row: int) -> str:
    where = f"row {row + 1}" if first_line is None else f"line {first_line + row}"
    return f"{origin.name}, {where}"


def batches(rows: Integers) -> list[Integers]:
    """Of rows, or of the layers of rows."""
    return np.array_split(rows, rows.shape[-1] // ROWS_AT_ONCE + 1, axis=-1)
