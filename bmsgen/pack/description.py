"""The pack description: which channels there are, their groups, and the device's units."""

from collections import Counter
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, model_validator

from bmsgen.pack.settings import LogSettings, ProbeHabit, TrainingLog
from bmsgen.pack.settings import Strict as Strict

Signal = Literal["voltage", "temperature"]
SIGNALS: tuple[Signal, Signal] = ("voltage", "temperature")
NOUN: dict[Signal, str] = {"voltage": "cells", "temperature": "probes"}  # Also pack.toml's tables.

MIN_CELLS = 3
MIN_GROUP_SIZE = 2
MAX_GROUP_SIZE = 128
MAX_CHANNELS = 4096

UNIT_SHOWN: dict[Signal, str] = {"voltage": "mV", "temperature": "°C"}
_SHOWN_PER_COUNT = {"100uV": 0.1, "mV": 1.0, "cdegC": 0.01, "ddegC": 0.1}
# Readings saturate at the ends of 16 bits, and one end stands for none, so those stay invalid.
NO_READING: dict[Signal, int] = {"voltage": 65_535, "temperature": -32_768}
_COUNT_LIMITS: dict[Signal, tuple[int, int]] = {
    "voltage": (0, 65_534),
    "temperature": (-32_767, 32_766),
}


class Group(Strict):
    """Channels that are compared with each other."""

    name: str
    signal: Signal
    channels: tuple[str, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(name.strip() for name in (self.name, *self.channels)):
            raise ValueError("a group or a channel has an empty name")
        if not MIN_GROUP_SIZE <= len(self.channels) <= MAX_GROUP_SIZE:
            raise ValueError(
                f"group {self.name!r} has {len(self.channels)} channel(s); "
                f"a group takes {MIN_GROUP_SIZE} to {MAX_GROUP_SIZE}"
            )
        return self


class Device(Strict):
    """The units of the C interface, and the readings that it believes."""

    cell_unit: Literal["100uV", "mV"] = "100uV"
    probe_unit: Literal["cdegC", "ddegC"] = "cdegC"
    valid_cell_V: tuple[float, float] = (0.5, 4.99)
    valid_probe_degC: tuple[float, float] = (-38.0, 150.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys, units = ("valid_cell_V", "valid_probe_degC"), (self.cell_unit, self.probe_unit)
        for signal, key, unit in zip(SIGNALS, keys, units, strict=True):
            least, most = _COUNT_LIMITS[signal]
            low, high = (end * self.counts_per_unit(signal) for end in getattr(self, key))
            if not low + 1 <= high:
                raise ValueError(f"{key} must be [lowest, highest]")
            if not least - 0.5 < low < high < most + 0.5:
                ends = [round(end / self.counts_per_unit(signal), 4) for end in (least, most)]
                raise ValueError(f"{key} must lie within {ends}, to fit 16 bits of {unit}")
        return self

    def counts_per_unit(self, signal: Signal) -> int:
        """Counts of the device's input in one volt or one °C."""
        return round((1000 if signal == "voltage" else 1) / self.shown_per_count(signal))

    def shown_per_count(self, signal: Signal) -> float:
        """Millivolts or °C in one count of the device's input."""
        return _SHOWN_PER_COUNT[self.cell_unit if signal == "voltage" else self.probe_unit]

    def is_no_reading(self, signal: Signal, counts: NDArray[np.integer]) -> NDArray[np.bool_]:
        """Beyond the end of the valid range to which no failing cell takes its reading. What is
        beyond the other end may be a fire, so it is left for the detector to judge."""
        low, high = self.valid_counts(signal)
        return counts > high if signal == "voltage" else counts < low

    def valid_counts(self, signal: Signal) -> tuple[int, int]:
        """The lowest and the highest valid reading."""
        low, high = self.valid_cell_V if signal == "voltage" else self.valid_probe_degC
        scale = self.counts_per_unit(signal)
        return round(low * scale), round(high * scale)


class Pack(Strict):
    """Voltage groups come first. The device's arrays hold the channels in group order."""

    groups: tuple[Group, ...]
    device: Device = Device()
    bleed_mA: PositiveFloat | None = None  # What the balancer draws from a cell, if it is known.
    log: LogSettings = LogSettings()  # How the training log was read, and so how later ones are.
    training_log: TrainingLog | None = None
    probe_habit: ProbeHabit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        signals = [group.signal for group in self.groups]
        if signals != sorted(signals, key=SIGNALS.index):
            raise ValueError("voltage groups must come before temperature groups")
        cells, probes = self._channels("voltage"), self._channels("temperature")
        if not cells:
            raise ValueError("a pack needs a group of cell voltages")
        if len(cells + probes) > MAX_CHANNELS:
            raise ValueError(f"{len(cells + probes)} channels exceed the limit of {MAX_CHANNELS}")
        for kind, names in (("group", [g.name for g in self.groups]), ("channel", cells + probes)):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                raise ValueError(f"the {kind} {name!r} is listed {count} times")
        return self

    @cached_property
    def cells(self) -> tuple[str, ...]:
        return self._channels("voltage")

    @cached_property
    def probes(self) -> tuple[str, ...]:
        return self._channels("temperature")

    def channels_of(self, signal: Signal) -> tuple[str, ...]:
        return self.cells if signal == "voltage" else self.probes

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """Where each group lies in `cells` or `probes`."""
        used = {"voltage": 0, "temperature": 0}
        spans = []
        for group in self.groups:
            first = used[group.signal]
            used[group.signal] += len(group.channels)
            spans.append(slice(first, used[group.signal]))
        return tuple(spans)

    @property
    def largest_group(self) -> int:
        return max(len(group.channels) for group in self.groups)

    def _channels(self, signal: Signal) -> tuple[str, ...]:
        return tuple(name for g in self.groups if g.signal == signal for name in g.channels)
