"""Keeps arrays in a temporary file, so that memory does not grow with the log."""

import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError

_KEPT_IN_MEMORY_BYTES = 16 << 20


@dataclass(frozen=True)
class Spooled:
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY_BYTES, buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def keep(self, values: NDArray[Any]) -> Spooled:
        rest = np.ascontiguousarray(values).data.cast("B")
        try:
            offset = self._file.seek(0, 2)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise BmsgenError(
                f"{tempfile.gettempdir()}: cannot hold the decoded log ({error.strerror}). "
                "Free some space, or name another folder in TMPDIR."
            ) from error
        return Spooled(offset, values.shape, values.dtype)

    def load(self, kept: Spooled, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Rows `start` to `stop` of the array."""
        values = np.empty(((stop or kept.shape[0]) - start, *kept.shape[1:]), kept.dtype)
        with self._lock:
            self._file.seek(kept.offset + start * values[:1].nbytes)
            self._file.readinto(values.data.cast("B"))
        return values
