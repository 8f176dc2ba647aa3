"""An opened log: its rows in order, to be gone through in chunks any number of times."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.logs.containers import Bytes, Integers
from bmsgen.logs.decode.store import Store
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import (
    FLAG_BALANCING,
    FLAG_INVALID,
    Recording,
    default_chunk_rows,
    elapsed_from,
)


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    pack: Pack
    start: datetime | None
    clock_ms: int  # Of the first row: since 1970, or as a log without dates counts.
    notes: list[str]  # In plain words: the questions, what was read, and what was left out.
    _store: Store
    _layers: Integers  # For each row, the store's rows that make it up.
    _time_ms: Integers
    _current_mA: NDArray[np.int32]

    @property
    def rows(self) -> int:
        return len(self._time_ms)

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        rows = rows or default_chunk_rows(self.pack)
        for first in range(0, self.rows, rows):
            yield self._stretch(slice(first, first + rows))

    def read(self) -> Recording:
        return self._stretch(slice(0, self.rows))

    def current(self) -> tuple[Integers, NDArray[np.int32]]:
        """Each row's time on the log's own clock, and its current."""
        return self.clock_ms + self._time_ms, self._current_mA

    def thinned(self, rows: int) -> Recording:
        """At most so many rows, spread over the log."""
        return self._stretch(slice(0, self.rows, self.rows // rows + 1))

    def columns(self, signal: Signal) -> tuple[str, ...]:
        """All that were read as cells or as probes, also those that the pack leaves out."""
        return tuple(self._store.names(signal))

    def surroundings(self) -> dict[str, NDArray[np.float32]]:
        """`ambient_degC` and `fan` for all rows, where the log has them; NaN where unknown."""
        keys = dict.fromkeys(key for part in self._store.parts for key in part.layout.surroundings)
        return {key: self._store.surroundings.take(self._layers, [key])[:, 0] for key in keys}

    def _stretch(self, rows: slice) -> Recording:
        store, layers = self._store, self._layers[:, rows]
        cells = store.counts["voltage"].take(layers, self.pack.cells)
        probes = store.counts["temperature"].take(layers, self.pack.probes)
        cell_flags = self._invalid(cells, "voltage")
        if (is_balancing := store.balancing.take(layers, self.pack.cells)).any():
            cell_flags |= is_balancing.view(np.uint8) * np.uint8(FLAG_BALANCING)
        probe_flags = self._invalid(probes, "temperature")
        # A logger that has no answer writes zeros throughout: those are not 0 °C.
        silent = np.flatnonzero(cells[:, 0] == 0)
        probe_flags[silent[~cells[silent].any(axis=1) & ~probes[silent].any(axis=1)]] = FLAG_INVALID
        time_ms = self._time_ms[rows].copy()
        return Recording(
            pack=self.pack,
            time_ms=time_ms,
            elapsed_ms=elapsed_from(time_ms, int(self._time_ms[max(rows.start - 1, 0)])),
            current_mA=self._current_mA[rows].copy(),
            cells=cells,
            probes=probes,
            cell_flags=cell_flags,
            probe_flags=probe_flags,
            start=self.start,
        )

    def _invalid(self, counts: NDArray[Any], signal: Signal) -> Bytes:
        return self.pack.device.is_no_reading(signal, counts).view(np.uint8)  # FLAG_INVALID is 1.
