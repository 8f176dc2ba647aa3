"""What the detector knows of a pack's cells, or of its probes, before any training."""

from dataclasses import dataclass
from math import hypot

from bmsgen.pack.description import Pack, Signal

SEGMENTS = 32  # Of the cell type's curve.
KNOTS = SEGMENTS + 1
KNOWN_PATTERNS = 2  # The level and the load.
MOST_COMPONENTS = 4
_CHANNELS_PER_COMPONENT = 5
_FEW_CHANNELS = 4


@dataclass(frozen=True)
class Shape:
    signal: Signal
    first: int  # Among the pack's channels.
    count: int
    groups: tuple[slice, ...]  # Among its own channels.
    lowest: int  # The lowest valid reading, in counts.
    highest: int
    per_count: float  # In mV or °C.

    @property
    def is_voltage(self) -> bool:
        return self.signal == "voltage"

    @property
    def channels(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def range(self) -> int:
        return self.highest - self.lowest

    @property
    def hazard(self) -> int:
        """The way in which a failing cell takes its reading."""
        return -1 if self.is_voltage else 1

    @property
    def components(self) -> int:
        return min(self.count // _CHANNELS_PER_COMPONENT, MOST_COMPONENTS)

    @property
    def margin(self) -> float:
        """Widens the slow stages' limits, as a few peers say little of how far sound ones part."""
        return hypot(1, _FEW_CHANNELS / self.count)


def shapes_of(pack: Pack) -> list[Shape]:
    """Of the cells, and then of the probes if there are any."""
    shapes: list[Shape] = []
    counts: dict[Signal, int] = {"voltage": len(pack.cells), "temperature": len(pack.probes)}
    for signal, count in counts.items():
        if count:
            places = zip(pack.groups, pack.spans, strict=True)
            groups = tuple(span for group, span in places if group.signal == signal)
            first, device = len(pack.cells) * len(shapes), pack.device
            valid, per_count = device.valid_counts(signal), device.shown_per_count(signal)
            shapes.append(Shape(signal, first, count, groups, *valid, per_count))
    return shapes
