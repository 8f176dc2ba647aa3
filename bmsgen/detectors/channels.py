"""The pack's channels as one array, cells and then probes, as the device's state holds them."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from bmsgen.pack.description import Pack
from bmsgen.pack.recording import FLAG_INVALID, Recording

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def group_sizes(pack: Pack) -> list[int]:
    return [len(group.channels) for group in pack.groups]


def first_channels(pack: Pack) -> list[int]:
    return [0, *accumulate(group_sizes(pack))][:-1]


def channel_spans(pack: Pack) -> list[slice]:
    places = zip(first_channels(pack), group_sizes(pack), strict=True)
    return [slice(first, first + size) for first, size in places]


def valid_readings(chunk: Recording) -> Flags:
    """[rows, channels]: neither flagged invalid nor outside the valid range."""
    device = chunk.pack.device
    parts = []
    for readings, flags, (low, high) in (
        (chunk.cells, chunk.cell_flags, device.valid_counts("voltage")),
        (chunk.probes, chunk.probe_flags, device.valid_counts("temperature")),
    ):
        parts.append((flags & FLAG_INVALID == 0) & (readings >= low) & (readings <= high))
    return np.hstack(parts)


def whole_groups(pack: Pack, valid: Flags) -> Flags:
    """[rows, groups]: every reading of the group is valid."""
    whole = np.ones((len(valid), len(pack.groups)), bool)
    flawed = ~valid.all(axis=1)
    whole[flawed] = np.logical_and.reduceat(valid[flawed], first_channels(pack), axis=1)
    return whole
