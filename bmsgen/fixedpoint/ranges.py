"""Interval arithmetic, which derives the worst case of each quantity in the step."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

CType = Literal["int8", "uint8", "int16", "uint16", "int32", "uint32"]


@dataclass(frozen=True)
class Range:
    low: int
    high: int

    @staticmethod
    @cache
    def of(type: CType) -> "Range":
        limits = np.iinfo(np.dtype(type).type)
        return Range(int(limits.min), int(limits.max))

    @staticmethod
    def within(limit: int) -> "Range":
        return Range(-limit, limit)

    @property
    def magnitude(self) -> int:
        return max(-self.low, self.high)

    def fits(self, type: CType) -> bool:
        whole = Range.of(type)
        return whole.low <= self.low <= self.high <= whole.high

    def __add__(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Range") -> "Range":
        return Range(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Range | int") -> "Range":
        """By an int, also the range of a sum of that many terms."""
        factors = (other.low, other.high) if isinstance(other, Range) else (other,)
        products = [end * factor for end in (self.low, self.high) for factor in factors]
        return Range(min(products), max(products))

    def __rshift__(self, bits: int) -> "Range":
        """Covers either way of rounding."""
        return Range(self.low >> bits, -(-self.high >> bits))


@dataclass(frozen=True)
class Quantity:
    """An intermediate value of the step. One that could overflow cannot be made."""

    name: str
    type: CType
    unit: str
    range: Range

    def __post_init__(self) -> None:
        if not self.range.fits(self.type):
            raise OverflowError(f"{self.name} spans {self.range}, which overflows {self.type}")

    @property
    def headroom_bits(self) -> float:
        return math.log2(Range.of(self.type).magnitude / max(self.range.magnitude, 1))


def counts(fraction_bits: int, unit: str = "count") -> str:
    """The unit of a number with that many bits after the point."""
    return f"2^-{fraction_bits} {unit}".strip() if fraction_bits else unit
