"""Fills one row for each sweep with the values that were fresh at the time."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.logs.decode.signals import Column, Marker, Roles
from bmsgen.logs.decode.sweeps import Rhythm, Sweep, whole_sweeps
from bmsgen.logs.read.signals import family, numbers_in
from bmsgen.logs.read.traffic import Batch, Traffic

VALUES_PER_TABLE = 2_000_000
_FRESH_PERIODS = 2.5
_EPOCH = datetime(1970, 1, 1)
_UNIX_TIMES_S = (6e8, 5e9)  # 1989 to 2128; no logger has been switched on for that long.


def assemble(traffic: Traffic, roles: Roles, rhythm: Rhythm) -> Iterator[pl.DataFrame]:
    columns = roles.columns
    probes = {column.carrier for column in columns if column.signal.kind == "temperature"}
    readings = sorted(
        (column for column in columns if column.signal.is_reading),
        key=lambda column: (family(column.name), numbers_in(column.name)),
    )
    start, row_count, incomplete_count = traffic.start, 0, 0
    for sweeps, values in _rows(traffic, rhythm, whole_sweeps(traffic, rhythm, probes)):
        if not row_count and _UNIX_TIMES_S[0] < sweeps[0].time_s < _UNIX_TIMES_S[1]:
            start = _EPOCH
        row_count += len(sweeps)
        incomplete_count += sum(len(sweep.pacers) < len(rhythm.pacers) for sweep in sweeps)
        for rule in roles.validity:
            rule.apply(values)
        yield _table(_time_column(sweeps, start), readings, values, roles.balancing)
    if not row_count:
        raise traffic.origin.error("holds no whole sweep of the cells. Record for longer.")
    if incomplete_count:
        traffic.origin.warn(
            f"{incomplete_count:,} of {row_count:,} sweeps lack a frame; "
            "its cells count as invalid there."
        )


def _rows(
    traffic: Traffic, rhythm: Rhythm, sweeps: Iterator[Sweep]
) -> Iterator[tuple[list[Sweep], NDArray[np.float64]]]:
    """Sweeps with their values as [columns, rows]."""
    latest = _Latest(traffic, rhythm)
    most_rows = max(1, VALUES_PER_TABLE // latest.column_count)
    sweep, offset = next(sweeps, None), 0
    for batch in traffic.batches():
        positions = dict(batch.by_carrier())
        end = offset + len(batch.time_s)
        while sweep and sweep.last < end:
            ready: list[Sweep] = []
            while sweep and sweep.last < end and len(ready) < most_rows:
                ready.append(sweep)
                sweep = next(sweeps, None)
            yield ready, latest.sample(ready, batch, positions, offset)
        latest.remember(batch, positions, offset)
        offset = end


class _Latest:
    """Each carrier's last arrival in the batches gone by."""

    def __init__(self, traffic: Traffic, rhythm: Rhythm) -> None:
        self._rhythm = rhythm
        self._edges = np.cumsum([0, *(len(carrier.signals) for carrier in traffic.carriers)])
        self.column_count = int(self._edges[-1])
        self._index = np.full(len(traffic.carriers), -1)
        self._time_s = np.full(len(traffic.carriers), np.inf)
        self._values = np.full(self.column_count, np.nan)

    def _span(self, carrier: int) -> slice:
        return slice(self._edges[carrier], self._edges[carrier + 1])

    def remember(self, batch: Batch, positions: dict[int, NDArray[np.int64]], offset: int) -> None:
        for carrier, own in positions.items():
            self._index[carrier] = offset + own[-1]
            self._time_s[carrier] = batch.time_s[own[-1]]
            self._values[self._span(carrier)] = batch.values(carrier, own[-1:])[0]

    def sample(
        self,
        sweeps: list[Sweep],
        batch: Batch,
        positions: dict[int, NDArray[np.int64]],
        offset: int,
    ) -> NDArray[np.float64]:
        first = np.array([sweep.first for sweep in sweeps])
        last = np.array([sweep.last for sweep in sweeps])
        last_s = np.array([sweep.last_s for sweep in sweeps])
        values = np.repeat(self._values[:, None], len(sweeps), axis=1)
        for carrier, period_s in enumerate(self._rhythm.period_s):
            span = self._span(carrier)
            index = np.full(len(sweeps), self._index[carrier])
            time_s = np.full(len(sweeps), self._time_s[carrier])
            own = positions.get(carrier, np.empty(0, np.int64))
            arrived = np.searchsorted(own, last - offset, side="right")
            if arrived[-1]:
                is_new = arrived > 0
                newest = own[arrived[is_new] - 1]
                index[is_new], time_s[is_new] = offset + newest, batch.time_s[newest]
                values[span, is_new] = batch.values(carrier, newest).T
            if carrier in self._rhythm.pacers:
                # Under load, a cell from the sweep before would differ from its peers.
                is_stale = index < first
            else:
                fresh_s = max(_FRESH_PERIODS * period_s, self._rhythm.sweep_s)
                is_stale = np.abs(last_s - time_s) > fresh_s
            values[span, is_stale] = np.nan
        return values


def _time_column(sweeps: list[Sweep], start: datetime | None) -> pl.Series:
    time_us = np.rint(np.array([sweep.time_s for sweep in sweeps]) * 1e6)
    if start is None:
        return pl.Series("time_s", time_us / 1e6)
    return pl.Series("timestamp", np.datetime64(start, "us") + time_us.astype("timedelta64[us]"))


def _table(
    time: pl.Series,
    columns: Sequence[Column],
    values: NDArray[np.float64],
    markers: Sequence[Marker],
) -> pl.DataFrame:
    readings = [pl.Series(c.title, values[c.number], nan_to_null=True) for c in columns]
    balancing: dict[str, NDArray[np.bool_]] = {}
    for marker in markers:
        name = f"Balancing {marker.cell.name}"
        balancing[name] = marker.is_set(values) | balancing.get(name, False)
    return pl.DataFrame([time, *readings, *(pl.Series(*item) for item in balancing.items())])
