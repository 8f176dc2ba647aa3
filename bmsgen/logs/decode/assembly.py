"""Fills one row for each sweep with the values that were fresh at the time."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
import polars as pl

from bmsgen.logs.containers import Flags, Floats, Integers
from bmsgen.logs.decode.signals import Column, Marker, Roles
from bmsgen.logs.decode.sweeps import Sweep, SweepTiming, whole_sweeps
from bmsgen.logs.read.signals import family, numbers_in
from bmsgen.logs.read.stamps import date_at
from bmsgen.logs.read.traffic import Batch, Traffic

VALUES_PER_TABLE = 2_000_000
_FRESH_PERIODS = 2.5
_UNIX_TIMES_S = (6e8, 5e9)  # 1989 to 2128; no logger has been switched on for that long.


def assemble(traffic: Traffic, roles: Roles, timing: SweepTiming) -> Iterator[pl.DataFrame]:
    columns = roles.columns
    probes = {column.carrier for column in columns if column.signal.kind == "temperature"}
    readings = sorted(
        (column for column in columns if column.signal.is_reading),
        key=lambda column: (family(column.name), numbers_in(column.name)),
    )
    start, row_count, incomplete_count = traffic.start, 0, 0
    for sweeps, values in _rows(traffic, timing, whole_sweeps(traffic, timing, probes)):
        if not row_count and _UNIX_TIMES_S[0] < sweeps[0].time_s < _UNIX_TIMES_S[1]:
            start = date_at(0)
        row_count += len(sweeps)
        incomplete_count += sum(
            len(sweep.cell_carriers) < len(timing.cell_carriers) for sweep in sweeps
        )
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
    traffic: Traffic, timing: SweepTiming, sweeps: Iterator[Sweep]
) -> Iterator[tuple[list[Sweep], Floats]]:
    """Sweeps with their values as [columns, rows]."""
    # Each carrier's last arrival in the batches gone by, as `_arrivals` gives it.
    latest = [np.r_[-1, np.inf, [np.nan] * len(c.signals)][:, None] for c in traffic.carriers]
    most_rows = max(1, VALUES_PER_TABLE // sum(map(len, latest)))
    sweep, offset = next(sweeps, None), 0
    for batch in traffic.batches():
        positions, end = dict(batch.by_carrier()), offset + len(batch.time_s)
        while sweep and sweep.last < end:
            ready: list[Sweep] = []
            while sweep and sweep.last < end and len(ready) < most_rows:
                ready.append(sweep)
                sweep = next(sweeps, None)
            first, last, last_s = np.array([(s.first, s.last, s.last_s) for s in ready]).T
            found = [np.repeat(arrival, len(ready), axis=1) for arrival in latest]
            for carrier, own in positions.items():
                newest = np.searchsorted(own, (last - offset).astype(np.int64), side="right") - 1
                if (new := newest >= 0).any():
                    found[carrier][:, new] = _arrivals(batch, offset, carrier, own[newest[new]])
            for carrier, arrivals in enumerate(found):
                fresh_s = max(_FRESH_PERIODS * timing.period_s[carrier], timing.sweep_s)
                # Under load, a cell from the sweep before would differ from its peers.
                is_late, is_old = arrivals[0] < first, np.abs(last_s - arrivals[1]) > fresh_s
                arrivals[:, is_late if carrier in timing.cell_carriers else is_old] = np.nan
            yield ready, np.vstack([arrivals[2:] for arrivals in found])
        for carrier, own in positions.items():
            latest[carrier] = _arrivals(batch, offset, carrier, own[-1:])
        offset = end


def _arrivals(batch: Batch, offset: int, carrier: int, at: Integers) -> Floats:
    """A column for each: its number in the log, its time, and its signals' values."""
    return np.vstack([offset + at, batch.time_s[at], batch.values(carrier, at).T])


def _time_column(sweeps: list[Sweep], start: datetime | None) -> pl.Series:
    time_us = np.rint(np.array([sweep.time_s for sweep in sweeps]) * 1e6)
    if start is None:
        return pl.Series("time_s", time_us / 1e6)
    return pl.Series("timestamp", np.datetime64(start, "us") + time_us.astype("timedelta64[us]"))


def _table(
    time: pl.Series, columns: Sequence[Column], values: Floats, markers: Sequence[Marker]
) -> pl.DataFrame:
    readings = [pl.Series(c.title, values[c.number], nan_to_null=True) for c in columns]
    balancing: dict[str, Flags] = {}
    for marker in markers:
        name = f"Balancing {marker.cell.name}"
        balancing[name] = marker.is_set(values) | balancing.get(name, False)
    return pl.DataFrame([time, *readings, *(pl.Series(*item) for item in balancing.items())])
