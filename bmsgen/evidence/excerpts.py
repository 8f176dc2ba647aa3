"""Rows of a log in memory, for trials to change, and what results say of one channel."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.results import Results, is_anomaly, is_detailed
from bmsgen.evaluation.excerpt import Excerpt
from bmsgen.events.bits import has_bit, places
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import Recording, Source, elapsed_from


def first_rows(source: Source, most: int) -> Recording:
    groups = frozenset(group.name for group in source.pack.groups)
    return replace(Excerpt(source, groups, 0, min(source.rows, most)).read(), pack=source.pack)


def rows_from(rows: Recording, first: int, count: int) -> Recording:
    """A copy of so many, 1 s apart. Where the rows end, it goes back through them."""
    last = max(rows.rows - 1, 1)
    to_and_fro = last - np.abs((first + np.arange(count)) % (2 * last) - last)
    time_ms = 1000 * (1 + np.arange(count))
    chosen = rows[to_and_fro.clip(max=rows.rows - 1)]
    return replace(chosen, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms))


def with_readings(rows: Recording, signal: Signal, channel: int, counts: ArrayLike) -> Recording:
    """A copy in which one channel reads so, as far as its type can hold."""
    changed = replace(rows, cells=rows.cells.copy(), probes=rows.probes.copy())
    readings = changed.readings_of(signal)
    limits = np.iinfo(readings.dtype.name)
    readings[:, channel] = np.rint(counts).clip(limits.min, limits.max)
    return changed


def rows_that_name(pack: Pack, results: Results, signal: Signal, channel: int) -> Flags:
    """Those in which a cell or a probe is in warning or alarm."""
    group, place = place_of(pack, signal, channel)
    own = results[:, group]
    if is_detailed(results):
        return has_bit(own["named"], place)
    named: Flags = (own["channel"] == place) | (own["second_channel"] == place)
    return named & is_anomaly(own)


def place_of(pack: Pack, signal: Signal, channel: int) -> tuple[int, int]:
    """Its group, and its index within that."""
    return places(pack)[channel + len(pack.cells) * (signal != "voltage")]
