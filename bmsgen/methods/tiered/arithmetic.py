"""The two arithmetics in which the stages run: exact, and the device's fixed point.

Both work on float64. In fixed point every number is whole, and no product that does not saturate
reaches 2^53, so nothing is lost.
"""

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import Floats
from bmsgen.fixedpoint.arithmetic import square_root
from bmsgen.methods.tiered.scale import LARGEST, ONE

Number = Floats | float

_RANK_STEP = 256


class Exact:
    """Nothing is rounded, and nothing saturates."""

    def __init__(self, one: float) -> None:
        self.one, self.largest = float(one), LARGEST * one / ONE

    def bounded(self, value: Number) -> Floats:
        return np.asarray(value)

    def times(self, a: Number, b: Number) -> Floats:
        return np.asarray(a * b / self.one)

    def over(self, a: Number, b: Number) -> Floats:
        return np.asarray(a * self.one / np.maximum(b, 1e-12))

    def down(self, value: Number, unit: Number) -> Floats:
        """A size in a coarser unit."""
        return np.asarray(np.maximum(value, 0) / unit)

    def root(self, value: Number) -> Floats:
        return np.asarray(np.sqrt(np.maximum(value, 0) * self.one))

    def combined(self, a: Number, b: Number) -> Floats:
        return np.asarray(np.hypot(a, b))

    def squared(self, value: Number) -> Floats:
        return self.times(value, value)

    def plus(self, total: Number, a: Number, b: Number) -> Floats:
        """The total with a product added."""
        return self.bounded(total + self.times(a, b))

    def summed(self, total: Floats, terms: Floats) -> Floats:
        """The totals with their rows of terms added, one after the other."""
        return np.asarray(total + terms.sum(axis=1))

    def gain(self, elapsed: Number, time_constant: Number) -> Floats:
        """Of a low-pass filter, for one step."""
        return self.over(elapsed, elapsed + time_constant)

    def towards(self, value: Number, target: Number, gain: Number) -> Floats:
        return self.plus(value, target - value, gain)

    def ranked(self, values: Floats, share: float) -> Floats:
        """In each row, the value that a share of the others lie below, and never the largest of
        several. NaN has no say, and a row with nothing else gives 0. The result is a column."""
        present = np.count_nonzero(values == values, axis=1, keepdims=True)
        place = np.minimum((present * round(share * ONE / self.one) - 1) // ONE, present - 2)
        found = np.sort(values)[np.arange(len(values))[:, None], np.maximum(place, 0)]
        return np.where(present > 0, found, 0.0)

    def median(self, values: Floats) -> Floats:
        return self.ranked(values, self.one / 2)


class Fixed(Exact):
    """What c_runtime/tiered/numbers.c computes."""

    def bounded(self, value: Number) -> Floats:
        return np.asarray(np.minimum(np.maximum(value, -self.largest), self.largest))

    def times(self, a: Number, b: Number) -> Floats:
        # The product is whole, so the last factor only takes halves away from zero.
        return self.bounded(np.rint(a * b * ((1 + 2.0**-48) / ONE)))

    def over(self, a: Number, b: Number) -> Floats:
        return self.bounded(np.trunc(a * self.one / np.maximum(b, 1.0)))

    def summed(self, total: Floats, terms: Floats) -> Floats:
        if (np.abs(total) + np.abs(terms).sum(axis=1) <= self.largest).all():
            return super().summed(total, terms)
        for term in terms.T:
            total = self.bounded(total + term)
        return total

    def down(self, value: Number, unit: Number) -> Floats:
        return np.asarray(np.floor(np.maximum(value, 0) / unit))

    def ranked(self, values: Floats, share: float) -> Floats:
        return self.bounded(super().ranked(values, share) // _RANK_STEP * _RANK_STEP)

    def root(self, value: Number) -> Floats:
        return square_root(np.maximum(value, 0).astype(np.int64)).astype(np.float64)

    def combined(self, a: Number, b: Number) -> Floats:
        a, b = np.abs(a), np.abs(b)
        most, least = np.maximum(a, b), np.minimum(a, b)
        blend = np.floor(0.875 * most + 0.5) + np.floor(0.5 * least)
        return np.asarray(np.minimum(np.maximum(most, blend), self.largest))


def clamp(value: ArrayLike, limit: Number) -> Floats:
    return between(value, -limit, limit)


def between(value: ArrayLike, lowest: Number, highest: Number) -> Floats:
    return np.asarray(np.maximum(np.minimum(value, highest), lowest), np.float64)
