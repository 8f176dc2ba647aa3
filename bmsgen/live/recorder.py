"""Records a feed's rows as CSV files that `train` and `detect` read."""

import os
import re
from datetime import date
from pathlib import Path

import polars as pl

from bmsgen.errors import BmsgenError
from bmsgen.logs.read.encoding import MAX_LINE_BYTES


class Recorder:
    """A new file begins at each start, each midnight and each change of the columns."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if folder.is_file():
            raise BmsgenError(f"{folder}: is a file, where the watch keeps its logs. Move it.")
        folder.mkdir(exist_ok=True)
        found = (re.fullmatch(r"(\d+)_[\d-]+\.csv", path.name) for path in folder.iterdir())
        self._number, last = max(((int(n[1]), n[0]) for n in found if n), default=(0, None))
        if last:
            _end_at_a_whole_row(folder / last)
        self._path: Path | None = None
        self._holds: tuple[date, list[str]] | None = None

    def add(self, rows: pl.DataFrame) -> None:
        today = date.today()
        is_alike = self._holds == (today, rows.columns)
        if not (self._path and self._path.exists() and is_alike):
            self.sync()
            self._number, self._holds = self._number + 1, (today, rows.columns)
            # The number keeps the files in order, whatever the clock does.
            self._path = self.folder / f"{self._number:05}_{today}.csv"
        try:
            with self._path.open("ab") as file:
                file.write(rows.write_csv(include_header=not file.tell()).encode())
        except OSError:  # The disk is full.
            if self._path.exists():
                _end_at_a_whole_row(self._path)
            raise

    def sync(self) -> None:
        if self._path and self._path.exists():
            with self._path.open("ab") as file:
                os.fsync(file.fileno())


def _end_at_a_whole_row(path: Path) -> None:
    """The reader refuses a file that is cut in the middle of a row."""
    with path.open("r+b") as file:
        start = file.seek(max(path.stat().st_size - MAX_LINE_BYTES, 0))
        tail = file.read()
        file.truncate(start + tail.rfind(b"\n") + 1)
    if not start and tail.count(b"\n") <= 1:  # No row follows the header.
        path.unlink()
