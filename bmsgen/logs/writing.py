"""Writes rows as a plain log, in seconds, amperes, volts and °C."""

import gzip
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars.io.plugins import register_io_source

from bmsgen.errors import BmsgenError
from bmsgen.logs.names import DISCHARGE_CURRENT
from bmsgen.outputs import replacing
from bmsgen.pack.description import NO_READING, Signal
from bmsgen.pack.recording import (
    FLAG_BALANCING,
    FLAG_INVALID,
    UNKNOWN_CURRENT_MA,
    Recording,
    Source,
)
from bmsgen.pack.settings import LogSettings
from bmsgen.progress import progress

_ROWS_PER_ROW_GROUP = 16_384
Extra = Mapping[str, NDArray[Any]]


def write_log(
    source: Source, path: Path, extra: Extra | None = None, balancing: bool | None = None
) -> None:
    """Write .csv, .csv.gz or .parquet. `extra` holds further columns, with a value for each row.

    Balancing flags are written if any is set, unless `balancing` says whether to.
    """
    _check_name(path)
    if not source.rows:
        raise BmsgenError(f"{path}: there are no rows to write.")
    if balancing is None:
        balancing = any((chunk.cell_flags & FLAG_BALANCING).any() for chunk in source.chunks())
    tables = (
        [*_time_columns(chunk), *_string_columns(chunk, _current_name(chunk.pack.log), balancing)]
        for chunk in source.chunks()
    )
    _write(_frames(tables, source.rows, extra or {}, path), path)


def write_bank_log(
    chunks: Iterable[Mapping[str, Recording]], rows: int, path: Path, extra: Extra, balancing: bool
) -> None:
    """Each chunk has the same rows of every string, by the string's name."""
    _check_name(path)

    def table(strings: Mapping[str, Recording]) -> list[pl.Series]:
        columns = list(_time_columns(next(iter(strings.values()))))
        for name, chunk in strings.items():
            columns += _string_columns(chunk, f"{name}_current_A", balancing)
        return columns

    _write(_frames(map(table, chunks), rows, extra, path), path)


def _check_name(path: Path) -> None:
    if not path.name.lower().endswith((".csv", ".csv.gz", ".parquet")):
        raise BmsgenError(f"{path}: cannot write this kind. Name it .csv, .csv.gz or .parquet.")


def _write(frames: Iterator[pl.DataFrame], path: Path) -> None:
    name = path.name.lower()
    texts = (frame.write_csv(include_header=not at).encode() for at, frame in enumerate(frames))
    with replacing(path) as draft, draft.open("wb") as file:
        if name.endswith(".parquet"):
            _write_parquet(frames, file)
        elif name.endswith(".gz"):
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                packed.writelines(texts)
        else:
            file.writelines(texts)


def _write_parquet(frames: Iterator[pl.DataFrame], file: IO[bytes]) -> None:
    first = next(frames)
    failures: list[BaseException] = []

    def stream(*_: object) -> Iterator[pl.DataFrame]:
        yield first
        try:
            yield from frames
        except BaseException as error:  # Polars would wrap it in an error of its own.
            failures.append(error)

    try:
        rows = register_io_source(stream, schema=first.schema)
        rows.sink_parquet(file, row_group_size=_ROWS_PER_ROW_GROUP, statistics=False)
    except pl.exceptions.PolarsError as error:
        raise OSError(str(error)) from error
    if failures:
        raise failures[0]


def _frames(
    tables: Iterable[list[pl.Series]], rows: int, extra: Extra, path: Path
) -> Iterator[pl.DataFrame]:
    done = 0
    with progress(f"Writing {path.name}", rows) as advance:
        for columns in tables:
            height = len(columns[0])
            further = (
                pl.Series(name, all_rows[done:][:height]) for name, all_rows in extra.items()
            )
            yield pl.DataFrame([*columns, *further])
            done += height
            advance(height)


def _string_columns(chunk: Recording, current: str, balances: bool) -> list[pl.Series]:
    amperes = np.where(chunk.current_mA == UNKNOWN_CURRENT_MA, np.nan, chunk.current_mA / 1000)
    return [
        pl.Series(current, amperes, nan_to_null=True),
        *_channel_columns(chunk, "voltage"),
        *_channel_columns(chunk, "temperature"),
        *(_balancing_columns(chunk) if balances else ()),
    ]


def _current_name(log: LogSettings) -> str:
    """Never that of a column which the pack's model reads in another way."""
    is_plain = (
        log.current_positive != "charge"
        and log.current_unit in (None, "A")
        and not (log.current_offset or log.current_wrap)
    )
    return "current_A" if is_plain or log.current != "current_A" else DISCHARGE_CURRENT


def _time_columns(chunk: Recording) -> Iterator[pl.Series]:
    yield pl.Series("time_s", chunk.time_ms / 1000)
    if chunk.start is not None:
        clock = np.datetime64(chunk.start.replace(tzinfo=None), "ms") + chunk.time_ms
        offset = chunk.start.isoformat()[-6:] if chunk.start.utcoffset() is not None else ""
        yield pl.Series("timestamp", clock).dt.to_string("%Y-%m-%dT%H:%M:%S%.3f") + offset


def _channel_columns(chunk: Recording, signal: Signal) -> Iterator[pl.Series]:
    pack = chunk.pack
    if signal == "voltage":
        label = "" if pack.log.cell_unit in (None, "V") else " [V]"
    else:
        is_plain = pack.log.probe_unit in (None, "degC") and not pack.log.probe_offset
        label = "" if is_plain else " [degC]"  # Or the pack's model would expect its own unit.
        if label and pack.probe_habit and pack.probe_habit.labelled == "degC":
            label = " [degC+0]"
    counts, flags = np.ascontiguousarray(chunk.readings_of(signal).T), chunk.flags_of(signal).T
    values = counts / pack.device.counts_per_unit(signal)
    if (flags & FLAG_INVALID).any():  # A reading out of range, such as 0 V, speaks for itself.
        low, high = pack.device.valid_counts(signal)
        is_silent = (counts >= low) & (counts <= high) | (counts == NO_READING[signal])
        values[(flags & FLAG_INVALID != 0) & is_silent] = np.nan
    for name, column in zip(pack.channels_of(signal), values, strict=True):
        yield pl.Series(name + label, column, nan_to_null=True)


def _balancing_columns(chunk: Recording) -> Iterator[pl.Series]:
    cells = chunk.pack.cells
    is_plain = all(re.fullmatch(r"V_\d+", name) for name in cells)
    flags = np.ascontiguousarray(chunk.cell_flags.T & FLAG_BALANCING != 0).view(np.uint8)
    for name, column in zip(cells, flags, strict=True):
        yield pl.Series(f"B{name[1:]}" if is_plain else f"balancing {name}", column)
