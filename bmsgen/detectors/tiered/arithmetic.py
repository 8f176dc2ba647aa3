"""The operations in which the float and the integer reference differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Number = Any  # An int or a float, alone or in an array.


class Arithmetic:
    """Exact, as the float reference wants it. The integer reference rounds instead."""

    dtype: type[np.generic] = np.float64

    def down(self, values: Number, bits: Number) -> Number:
        """`values / 2^bits`, which the integer form rounds down."""
        return values * 0.5**bits

    def nearest(self, values: Number, bits: int) -> Number:
        return values * 0.5**bits

    def part(self, values: Number, gain: Number, dither: int) -> Number:
        """`values * gain / 2^16`, to which the integer form adds `dither / 2^16` first."""
        return values * (gain * 0.5**16)

    def quotient(self, numerator: Number, denominator: Number, bits: int, most: int) -> Number:
        """`numerator * 2^bits / denominator`, but at most `most`."""
        return min(numerator * 2**bits / denominator, most)

    def mean(self, total: Number, count: int) -> Number:
        """The integer form rounds towards zero."""
        return total / count


def clamp(values: Number, limit: Number) -> Number:
    if isinstance(values, np.ndarray):
        return np.maximum(np.minimum(values, limit), -limit)
    return max(min(values, limit), -limit)


def ranked(values: Array, rank: int, tolerance: Number) -> Number:
    """The value with `rank` smaller ones, as the device finds it: by halving an interval."""
    ordered = np.sort(values)
    low, wanted, high = int(ordered[0]), ordered[rank], int(ordered[-1])
    while high - low > tolerance:
        middle = (low + high) >> 1
        low, high = (low, middle) if wanted <= middle else (middle + 1, high)
    return (low + high) >> 1
