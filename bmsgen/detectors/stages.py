"""The stages that the float detectors are made of. Arrays are [rows, columns]."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import SCORE_LIMIT
from bmsgen.pack.recording import Recording

SLACK_SIGMAS = 4.0  # The paper's K.
LIMIT_SIGMAS = 5.0

_Item = TypeVar("_Item", bound=np.generic)


def residuals(chunk: Recording, group: int) -> Floats:
    """Each reading less the mean of its group, in input counts."""
    readings = chunk.readings(group).astype(np.float64)
    readings -= readings.sum(axis=1, keepdims=True) / readings.shape[1]
    return readings


def filter_gains(elapsed_ms: NDArray[np.uint32], cutoff_Hz: float) -> Floats:
    """[rows, 1]: the filter's `a = 1 - exp(-2 pi f dt)` for each row's own time step."""
    gains: Floats = -np.expm1(-2e-3 * math.pi * cutoff_Hz * elapsed_ms[:, None])
    return gains


def low_pass(inputs: Floats, gains: Floats, start: Floats) -> Floats:
    """`y += a (x - y)` down the rows. `gains` has one column, or one for each of the inputs'."""
    rows, columns = inputs.shape
    outputs, kept = inputs * gains, 1 - gains
    # Blocks of rows advance side by side, as if from rest; then each gets its true start.
    # That takes about 2 sqrt(rows) NumPy calls, whatever the gains.
    length = max(1, math.isqrt(rows))
    for offset in range(1, length):
        count = len(outputs[offset::length])
        outputs[offset::length] += kept[offset::length] * outputs[offset - 1 :: length][:count]
        kept[offset::length] *= kept[offset - 1 :: length][:count]
    for first in range(0, rows, length):
        block = outputs[first : first + length]
        block += kept[first : first + length] * start
        start = block[-1]
    return outputs


def cusum(steps: NDArray[_Item], start: NDArray[_Item]) -> NDArray[_Item]:
    """`c = max(0, c + step)` down the rows: the running sum less its lowest point so far."""
    sums = np.cumsum(steps, axis=0)
    sums -= np.minimum(np.minimum.accumulate(sums, axis=0), np.negative(start))
    return sums


def scores(sums: Floats, limit: Floats) -> NDArray[np.uint32]:
    """Rounded up, so that the score passes `SCORE_LIMIT` just when the sum passes its limit."""
    scaled: Floats = np.minimum(np.ceil(sums * (SCORE_LIMIT / limit)), np.iinfo(np.uint32).max)
    return scaled.astype(np.uint32)


def deviations(counts: NDArray[_Item]) -> NDArray[np.int16]:
    limited: NDArray[np.int16] = np.clip(np.rint(counts), -32767, 32767).astype(np.int16)
    return limited


def held(values: NDArray[_Item], fresh: Flags, start: NDArray[_Item]) -> NDArray[_Item]:
    """Each column's latest fresh value at every row; `start` before the first."""
    latest = np.maximum.accumulate(fresh * np.arange(1, len(values) + 1)[:, None], axis=0)
    return np.take_along_axis(np.vstack([start, values]), latest, axis=0)
