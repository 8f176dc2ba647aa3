"""What the step knows of a pack's cells, or of its probes, before any training."""

import math
from dataclasses import dataclass

from bmsgen.detectors.tiered import rules
from bmsgen.pack.description import Pack, Signal


@dataclass(frozen=True)
class Kind:
    """A reading's level is its count above the lowest valid one, modulo 2^16."""

    signal: Signal
    first: int  # Among the pack's channels.
    count: int
    first_weight: int
    lowest: int  # The lowest valid reading.
    span: int  # The highest valid level.
    counts_per_unit: int

    @property
    def is_voltage(self) -> bool:
        return self.signal == "voltage"

    @property
    def channels(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def known(self) -> int:
        return rules.KNOWN_PATTERNS[self.signal]

    @property
    def learned(self) -> int:
        return rules.learned_patterns(self.signal, self.count)

    @property
    def patterns(self) -> int:
        return self.known + self.learned

    @property
    def weights(self) -> slice:
        return slice(self.first_weight, self.first_weight + self.count * self.patterns)

    @property
    def largest_learned_weight(self) -> int:
        """No channel may make up over a quarter of a pattern, or its fault would pass for one."""
        return min(math.isqrt(self.count << (2 * rules.WEIGHT_BITS - 2)), rules.LARGEST_WEIGHT)

    @property
    def hazard(self) -> int:
        """The way in which a failing cell takes its reading."""
        return -1 if self.is_voltage else 1

    @property
    def hazard_levels(self) -> tuple[int, int]:
        """The first and last level of the readings that lie beyond the valid range that way."""
        if self.is_voltage:
            return 0x10000 - self.lowest, 0xFFFF
        return self.span + 1, 0x7FFF - self.lowest


def kinds_of(pack: Pack) -> list[Kind]:
    kinds: list[Kind] = []
    first = first_weight = 0
    signals: dict[Signal, int] = {"voltage": len(pack.cells), "temperature": len(pack.probes)}
    for signal, count in signals.items():
        if count:
            low, high = pack.device.valid_counts(signal)
            per_unit = pack.device.counts_per_unit(signal)
            kinds.append(Kind(signal, first, count, first_weight, low, high - low, per_unit))
            first, first_weight = first + count, kinds[-1].weights.stop
    return kinds


def module_edges(pack: Pack) -> list[bool]:
    """For each cell, whether it is the first or the last of its group."""
    sizes = [len(group.channels) for group in pack.groups if group.signal == "voltage"]
    return [place in (0, size - 1) for size in sizes for place in range(size)]
