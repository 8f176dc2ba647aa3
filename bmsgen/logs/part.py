"""Decodes one table, once, into the device's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.balancing import Balancing, is_on
from bmsgen.logs.context import Context
from bmsgen.logs.current import in_amperes, sign_shown
from bmsgen.logs.layout import Layout
from bmsgen.logs.names import Column
from bmsgen.logs.spool import Plane, Spool
from bmsgen.logs.stamps import Stamps
from bmsgen.logs.tables.numbers import unreadable
from bmsgen.logs.tables.table import Block, Table
from bmsgen.pack.description import NO_READING, SIGNALS, Device, Signal

COUNT_TYPE: dict[Signal, type[np.integer]] = {"voltage": np.uint16, "temperature": np.int16}
_TIE_BREAK = 1e-6  # So that 3.65855 V and 3658.55 mV round alike.
_NARROWEST_TILE = 16
_TALLEST_TILE = 1 << 15


@dataclass
class OutOfRange:
    """A channel's readings that are numbers, but no valid ones."""

    first_row: int
    first_value: float  # As logged.
    last_row: int = 0
    count: int = 0


@dataclass
class Part:
    """The rows of one file or sheet."""

    name: str
    first_line: int | None
    channels: dict[Signal, list[str]]
    planes: dict[Signal, Plane]
    balancing_plane: Plane
    balancing: Balancing
    rows: int = 0
    stamps: Stamps = field(default_factory=lambda: Stamps(np.empty(0)))
    is_timed: bool = True  # Otherwise its rows are a stated period apart.
    first_epoch_ms: float | None = None
    amperes: NDArray[np.float64] | None = None  # With the sign as logged.
    current_positive: str | None = None
    out_of_range: dict[tuple[Signal, int], OutOfRange] = field(default_factory=dict)
    surroundings: dict[str, Plane] = field(default_factory=dict)  # The bits of a float32.

    def place(self, row: int) -> str:
        where = f"row {row + 1}" if self.first_line is None else f"line {self.first_line + row}"
        return f"{self.name}, {where}"

    def is_balancing(self, rows: NDArray[np.int64]) -> NDArray[np.bool_] | None:
        flags = self.balancing_plane.take(rows).view(bool) if self.balancing_plane else None
        for word in self.balancing.words:
            flags = word.cells(rows) if flags is None else flags | word.cells(rows)
        return flags


class Decoder:
    def __init__(
        self, table: Table, layout: Layout, device: Device, spool: Spool, context: Context
    ):
        self._table, self._layout, self._device, self._context = table, layout, device, context
        self._valid_counts = {signal: device.valid_counts(signal) for signal in SIGNALS}
        self._usual_counts = (layout.typical_V or 3.6) * device.counts_per_unit("voltage")
        self._sentinels = context.setting("no_reading")
        self._part = Part(
            table.name,
            table.first_line,
            {signal: list(layout.channels[signal]) for signal in SIGNALS},
            {s: Plane(spool, len(layout.channels[s]), COUNT_TYPE[s]) for s in SIGNALS},
            Plane(spool, len(layout.channels["voltage"]), np.uint8),
            layout.balancing,
            surroundings={key: Plane(spool, 1, np.uint32) for key in layout.surroundings},
        )
        self._currents: list[NDArray[np.float64]] = []
        self._voltages: list[NDArray[np.float32]] = []
        self._unreadable = 0
        self._first_unreadable = ""

    def decode(self) -> Part:
        part, layout, context = self._part, self._layout, self._context
        for block in self._table.blocks:
            layout.clock.add(block)
            for signal in SIGNALS:
                self._add_channels(block, signal)
            self._add_balancing(block)
            if layout.current:
                self._add_current(block, layout.current)
            for key, (column, scale) in layout.surroundings.items():
                values = self._table.numbers(block.fetch([column.header])[:, 0]).to_numpy()
                scaled = ((values - scale.zero) * scale.factor).astype(np.float32)
                part.surroundings[key].add(part.rows, 0, scaled[:, None])
            part.rows += block.rows
        part.stamps, part.is_timed = layout.clock.finish(), bool(layout.clock.columns)
        part.first_epoch_ms = layout.clock.first_epoch_ms() if part.stamps.dates else None
        layout.balancing.finish(context)
        if layout.current:
            part.amperes = in_amperes(layout.current, np.concatenate(self._currents), context)
            if self._voltages:
                part.current_positive = sign_shown(part.amperes, np.concatenate(self._voltages))
        if self._unreadable:
            context.warn(
                f"{self._unreadable} value(s) are not numbers, and count as invalid readings. "
                f"The first is {self._first_unreadable}."
            )
        return part

    def _add_current(self, block: Block, current: Column) -> None:
        values = self._numbers(block.fetch([current.header])[:, 0])
        if opposite := self._layout.opposite_current:
            other = np.nan_to_num(self._numbers(block.fetch([opposite.header])[:, 0]))
            values = np.abs(np.nan_to_num(values)) - np.abs(other)
        self._currents.append(values)

    def _add_channels(self, block: Block, signal: Signal) -> None:
        headers = [column.header for column in self._layout.channels[signal].values()]
        waiting: list[NDArray[Any]] = []
        done = 0
        for first, strip in block.strips(headers):
            for at, column in enumerate(strip, first):
                waiting.append(self._counts(self._vouched_for(block, column), signal, at))
            if len(waiting) >= _NARROWEST_TILE or done + len(waiting) == len(headers):
                for top in range(0, block.rows, _TALLEST_TILE):
                    counts = np.stack([own[top : top + _TALLEST_TILE] for own in waiting])
                    if signal == "voltage" and not done:
                        self._voltages.append(self._typical(counts[:5]))
                    self._part.planes[signal].add(self._part.rows + top, done, counts.T)
                done, waiting = done + len(waiting), []

    def _typical(self, counts: NDArray[Any]) -> NDArray[np.float32]:
        low, high = self._valid_counts["voltage"]
        middle = np.sort(counts, axis=0)[len(counts) // 2]
        return np.where((middle >= low) & (middle <= high), middle, np.nan).astype(np.float32)

    def _vouched_for(self, block: Block, column: pl.Series) -> NDArray[np.float64]:
        values = self._numbers(column)
        if column.name not in self._layout.validity:
            return values
        flag, is_valid_on = self._layout.validity[column.name]
        is_valid = is_on(self._table, block.fetch([flag.header])[:, 0]) == is_valid_on
        return np.where(is_valid, values, np.nan)

    def _counts(self, values: NDArray[np.float64], signal: Signal, at: int) -> NDArray[Any]:
        scale = self._layout.scales[signal][at]
        factor = scale.factor * self._device.counts_per_unit(signal)
        counts = values * factor
        counts += _TIE_BREAK - scale.zero * factor
        np.rint(counts, out=counts)
        low, high = self._valid_counts[signal]
        if not low <= counts.min() <= counts.max() <= high:  # Also if any is NaN.
            if signal == "voltage":
                self._take_minus_as_balancing(counts, at)
                self._take_thousands_as_millivolts(counts, at)
            if len(rows := np.flatnonzero((counts < low) | (counts > high))):
                first = OutOfRange(self._part.rows + int(rows[0]), float(values[rows[0]]))
                found = self._part.out_of_range.setdefault((signal, at), first)
                found.last_row = self._part.rows + int(rows[-1])
                found.count += len(rows)
            limits = np.iinfo(COUNT_TYPE[signal])
            counts[~np.isfinite(counts)] = NO_READING[signal]
            np.clip(counts, limits.min, limits.max, out=counts)
        return counts.astype(COUNT_TYPE[signal])

    def _take_minus_as_balancing(self, counts: NDArray[np.float64], at: int) -> None:
        """A cell driven into reverse is far from its usual size, and stays invalid."""
        is_marked = self._is_like_a_cell(-counts)
        if is_marked.any() and self._context.setting("balancing") != ():
            counts[is_marked] *= -1
            self._part.balancing_plane.add(self._part.rows, at, is_marked.view(np.uint8)[:, None])
            self._context.tell("Balancing: a minus sign on a cell voltage marks it.")

    def _take_thousands_as_millivolts(self, counts: NDArray[np.float64], at: int) -> None:
        """A spreadsheet that expects the other decimal mark makes 3612 of 3.612."""
        is_large = self._is_like_a_cell(counts / 1000)
        is_in_volts = self._layout.scales["voltage"][at].factor == 1
        if is_in_volts and len(np.unique(counts[is_large])) > 1:  # One value is a sentinel.
            counts[is_large] = np.rint(counts[is_large] / 1000)
            self._context.warn(
                f"{self._part.name}: some cell voltages are 1000 times the others, as when the "
                "unit or the decimal mark changes: taken as mV."
            )

    def _is_like_a_cell(self, counts: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (counts > 0.65 * self._usual_counts) & (counts < 1.5 * self._usual_counts)

    def _add_balancing(self, block: Block) -> None:
        balancing = self._layout.balancing
        cells = list(balancing.flags)
        for first, strip in block.strips([column.header for column in balancing.flags.values()]):
            places = cells[first : first + strip.width]
            flags = np.zeros((places[-1] - places[0] + 1, block.rows), np.uint8)
            for place, column in zip(places, strip, strict=True):
                flags[place - places[0]] = is_on(self._table, column)
            if flags.any():
                self._part.balancing_plane.add(self._part.rows, places[0], flags.T)
        for word in balancing.words:
            word.add(block.fetch([word.column.header])[:, 0])

    def _numbers(self, column: pl.Series) -> NDArray[np.float64]:
        numbers = self._table.numbers(column)
        if column.dtype == pl.String:
            self._note_unreadable(column, unreadable(column, numbers).to_list())
        values = numbers.to_numpy()
        return (
            np.where(np.isin(values, self._sentinels), np.nan, values)
            if self._sentinels
            else values
        )

    def _note_unreadable(self, column: pl.Series, rows: Sequence[int]) -> None:
        own = names.parse(column.name)
        for row in rows[:100]:
            text, place = column[row].strip()[:100], self._part.place(self._part.rows + row)
            if names.parse(text).key == own.key or names.unit_of(text):
                self._unreadable -= 1  # The header again, where files were joined.
            elif self._table.columns.find(text):
                raise BmsgenError(
                    f"{place}: a second header puts {text} where {own.name} was. "
                    "Split the file there, and give both parts."
                )
            elif not self._first_unreadable:
                self._first_unreadable = f"{text[:30]!r} in {own.name} ({place})"
        self._unreadable += len(rows) if self._first_unreadable else min(len(rows), 100)
