"""Samples in the device's own units, so that every form of a detector sees the same input."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bmsgen.pack.description import Pack, Signal

FLAG_INVALID = 1
FLAG_BALANCING = 2

# Stands for a current that was not measured. No real reading takes this value.
UNKNOWN_CURRENT_MA = -(2**31)

_READINGS_PER_CHUNK = 2_000_000
_ALL = slice(None)


def default_chunk_rows(pack: Pack) -> int:
    return max(256, _READINGS_PER_CHUNK // (len(pack.cells) + len(pack.probes)))


@dataclass(frozen=True)
class Recording:
    """Consecutive rows of a log, in memory. Columns follow `pack.cells` and `pack.probes`."""

    pack: Pack
    time_ms: NDArray[np.int64]  # From the first row replayed; never decreases.
    elapsed_ms: NDArray[np.uint32]  # Since the row before, saturated; 0 for the first replayed.
    current_mA: NDArray[np.int32]  # Positive on discharge, or UNKNOWN_CURRENT_MA.
    cells: NDArray[np.uint16]
    probes: NDArray[np.int16]
    cell_flags: NDArray[np.uint8]
    probe_flags: NDArray[np.uint8]
    start: datetime | None = None  # The date at `time_ms` 0, where the log has dates.

    @property
    def rows(self) -> int:
        return len(self.time_ms)

    @property
    def known_current_mA(self) -> NDArray[np.int32]:
        """The current, with 0 where it is unknown."""
        return np.where(self.current_mA == UNKNOWN_CURRENT_MA, np.int32(0), self.current_mA)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Recording":
        return replace(
            self,
            time_ms=self.time_ms[rows],
            elapsed_ms=self.elapsed_ms[rows],
            current_mA=self.current_mA[rows],
            cells=self.cells[rows],
            probes=self.probes[rows],
            cell_flags=self.cell_flags[rows],
            probe_flags=self.probe_flags[rows],
        )

    def chunks(self, rows: int | None = None) -> Iterator["Recording"]:
        rows = rows or default_chunk_rows(self.pack)
        for first in range(0, self.rows, rows):
            yield self[first : first + rows]

    def readings_of(self, signal: Signal) -> NDArray[np.uint16] | NDArray[np.int16]:
        return self.cells if signal == "voltage" else self.probes

    def flags_of(self, signal: Signal) -> NDArray[np.uint8]:
        return self.cell_flags if signal == "voltage" else self.probe_flags

    def valid_of(self, signal: Signal, columns: slice | list[int] = _ALL) -> NDArray[np.bool_]:
        """Readings that are neither flagged invalid nor outside the valid range."""
        low, high = self.pack.device.valid_counts(signal)
        readings = self.readings_of(signal)[:, columns]
        unflagged: NDArray[np.bool_] = self.flags_of(signal)[:, columns] & FLAG_INVALID == 0
        return unflagged & (readings >= low) & (readings <= high)

    def readings(self, group: int) -> NDArray[np.uint16] | NDArray[np.int16]:
        return self.readings_of(self.pack.groups[group].signal)[:, self.pack.spans[group]]

    def flags(self, group: int) -> NDArray[np.uint8]:
        return self.flags_of(self.pack.groups[group].signal)[:, self.pack.spans[group]]

    def valid(self, group: int) -> NDArray[np.bool_]:
        return self.valid_of(self.pack.groups[group].signal, self.pack.spans[group])


class Source(Protocol):
    """Rows that can be gone through in chunks, any number of times: a log or a Recording."""

    @property
    def pack(self) -> Pack: ...

    @property
    def rows(self) -> int: ...

    @property
    def start(self) -> datetime | None: ...

    def chunks(self, rows: int | None = None) -> Iterator[Recording]: ...


class DerivedSource:
    """Base of a Source that changes or observes another's chunks, and keeps all of its rows."""

    source: Source

    @property
    def pack(self) -> Pack:
        return self.source.pack

    @property
    def rows(self) -> int:
        return self.source.rows

    @property
    def start(self) -> datetime | None:
        return self.source.start


def concatenate(parts: Sequence[Recording]) -> Recording:
    """Their rows one after the other, with the times that they have."""
    return replace(
        parts[0],
        time_ms=np.concatenate([part.time_ms for part in parts]),
        elapsed_ms=np.concatenate([part.elapsed_ms for part in parts]),
        current_mA=np.concatenate([part.current_mA for part in parts]),
        cells=np.concatenate([part.cells for part in parts]),
        probes=np.concatenate([part.probes for part in parts]),
        cell_flags=np.concatenate([part.cell_flags for part in parts]),
        probe_flags=np.concatenate([part.probe_flags for part in parts]),
    )


def elapsed_from(time_ms: NDArray[np.int64], previous_ms: int = 0) -> NDArray[np.uint32]:
    steps_ms = np.diff(time_ms, prepend=previous_ms)
    return np.clip(steps_ms, 0, np.iinfo(np.uint32).max).astype(np.uint32)
