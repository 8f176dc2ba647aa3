"""What the stages work on: many states at once, each of which takes one step.

Every array has a row for each state. A number of the whole pack is a column, so that it goes with
the channels' arrays as it stands.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bmsgen.detectors.channels import Flags, Floats, channel_spans
from bmsgen.methods.tiered import derived
from bmsgen.methods.tiered.arithmetic import Exact, Fixed, Number, between
from bmsgen.methods.tiered.fields import ABSENT
from bmsgen.methods.tiered.scale import Scale
from bmsgen.methods.tiered.shape import Shape, shapes_of
from bmsgen.pack.description import Pack

Rows = slice | NDArray[np.intp]


class Store(Protocol):
    """Each field by its name: a record array, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> NDArray[np.number]: ...


class Numbers:
    """One stage's fields, as attributes. Each is fetched when it is first used."""

    def __init__(self, store: Store, stage: str, rows: Rows | None) -> None:
        vars(self)["_source"] = store, stage, rows

    def __getattr__(self, name: str) -> Floats:
        store, stage, rows = vars(self)["_source"]
        values: Floats = store[f"{stage}.{name}"]
        if rows is not None:
            values = values[rows].astype(np.float64)
            values = values[:, None] if values.ndim == 1 else values
        vars(self)[name] = values
        return values

    def __setattr__(self, name: str, values: ArrayLike) -> None:
        vars(self)[name] = np.asarray(values, np.float64)


class Stages:
    """A calibration, or the states in some rows of a store."""

    def __init__(self, store: Store, rows: Rows | None = None) -> None:
        self.rows = slice(None) if rows is None else rows
        self.input, self.guard = Numbers(store, "input", rows), Numbers(store, "guard", rows)
        self.change, self.ledger = Numbers(store, "change", rows), Numbers(store, "ledger", rows)
        self.events, self.record = Numbers(store, "events", rows), Numbers(store, "record", rows)
        self.round, self.usage = Numbers(store, "round", rows), Numbers(store, "usage", rows)

    def work(self, channels: slice) -> Floats:
        """What the last turn has handed on. NaN for a channel that has no say."""
        work = self.round.work[:, channels]
        return np.where(work == ABSENT, np.nan, work)

    def hand_on(self, channels: slice, work: Floats, chosen: Flags | bool = True) -> None:
        np.copyto(self.round.work[:, channels], np.where(work == work, work, ABSENT), where=chosen)

    def write_to(self, store: Store) -> None:
        for stage, numbers in vars(self).items():
            for name, values in vars(numbers).items() if stage != "rows" else ():
                if name != "_source":
                    field = store[f"{stage}.{name}"]
                    field[self.rows] = values[:, 0] if field.ndim == 1 and values.ndim else values


def states_where(store: Store, chosen: Flags | None = None) -> Iterator[Stages]:
    """Yields once if any row is chosen, and then writes back what was done to those."""
    if chosen is None or chosen.any():
        state = Stages(
            store, slice(None) if chosen is None or chosen.all() else chosen.nonzero()[0]
        )
        yield state
        state.write_to(store)


class Part(NamedTuple):
    """Of a task whose turns share out the channels: the turns that each state takes now."""

    first: Floats
    end: Floats
    turns: int

    def of(self, count: int) -> Flags:
        first, end = (count * each[:, None] // self.turns for each in (self.first, self.end))
        return np.asarray((np.arange(count) >= first) & (np.arange(count) < end))


@dataclass(frozen=True)
class Signal:
    """The cells or the probes, with their constants in the scale that is being used."""

    shape: Shape
    index: int
    at: slice  # Its column in an array of signals.
    channels: slice
    groups: dict[int, slice]  # By the pack's number for each; among the signal's own channels.
    count: float  # One count of the input.
    ceiling: float
    smoothing_h: float


class Setting:
    """All that does not change from step to step."""

    def __init__(
        self,
        pack: Pack,
        numbers: Mapping[str, ArrayLike],
        scale: Scale,
        without: tuple[str, ...],
        *,
        is_exact: bool = False,
    ) -> None:
        self.pack, self.scale = pack, scale
        self.has_change, self.has_ledger = "change" not in without, "ledger" not in without
        self.a: Exact = Fixed(scale.one) if scale.is_fixed and not is_exact else Exact(scale.one)
        self.k, self.tables = derived.in_scale(scale), derived.tables(scale)
        self.fit = Stages({name: np.asarray(each, np.float64) for name, each in numbers.items()})
        self.spans = channel_spans(pack)
        self.signals = [self._signal(*each) for each in enumerate(shapes_of(pack))]
        self.cells, self.probes = self.signals[0], self.signals[-1]
        self.firsts = [signal.shape.first for signal in self.signals]
        # Each cell's neighbours. At an end of the pack, the cell stands for the missing one.
        places = np.arange(self.cells.shape.count)
        self.before, self.after = np.maximum(places - 1, 0), np.minimum(places + 1, places[-1])

    def _signal(self, index: int, shape: Shape) -> Signal:
        k, first = self.k, len(self.spans) - len(shape.groups) if index else 0
        own = (
            (k.PROBE_CEILING_degC, k.PROBE_SMOOTHING_h)
            if index
            else (k.CELL_CEILING_mV, k.CELL_SMOOTHING_h)
        )
        count = self.scale.number(shape.per_count * self.scale.unit(shape))
        groups = dict(enumerate(shape.groups, first))
        return Signal(shape, index, slice(index, index + 1), shape.channels, groups, count, *own)

    @cached_property
    def of_channel(self) -> NDArray[np.intp]:
        """Each channel's signal."""
        return np.repeat(np.arange(len(self.signals)), [s.shape.count for s in self.signals])

    @cached_property
    def counts(self) -> Floats:
        """One count of each channel's input."""
        return np.array([signal.count for signal in self.signals], np.float64)[self.of_channel]

    @cached_property
    def lowest(self) -> Floats:
        """Each channel's lowest valid reading."""
        return np.array([s.shape.lowest for s in self.signals], np.float64)[self.of_channel]

    @cached_property
    def ranges(self) -> Floats:
        return np.array([s.shape.range for s in self.signals], np.float64)[self.of_channel]

    def as_int16(self, value: Floats) -> Floats:
        return between(np.rint(value), -0x7FFF, 0x7FFF)

    def in_counts(self, value: Number, count: Number) -> Floats:
        return np.asarray(np.rint(self.a.times(value, self.a.one / count)))

    def judge(
        self, chart_s: Floats, was_named: Flags, ratio: Floats, round_s: Number
    ) -> tuple[Floats, Flags]:
        """The CUSUM of a finding over its limit. Gives the chart, and whether it names."""
        most_s, one = self.k.NAMED_AFTER_s, self.a.one
        step_s = self.a.times(ratio - np.where(was_named, one / 2, one), round_s)
        next_s = chart_s + between(step_s, -most_s, most_s)
        return between(next_s, 0, 2 * most_s), next_s > np.where(was_named, 0, most_s)
