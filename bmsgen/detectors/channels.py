"""The pack's channels as one array, cells and then probes, as the device's state holds them."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from bmsgen.pack.description import SIGNALS, Pack
from bmsgen.pack.recording import Recording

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
    return np.hstack([chunk.valid_of(signal) for signal in SIGNALS])


def whole_groups(pack: Pack, valid: Flags) -> Flags:
    """[rows, groups]: every reading of the group is valid."""
    whole = np.ones((len(valid), len(pack.groups)), bool)
    flawed = ~valid.all(axis=1)
    whole[flawed] = np.logical_and.reduceat(valid[flawed], first_channels(pack), axis=1)
    return whole
