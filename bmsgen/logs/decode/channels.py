"""Decodes one table, in one pass: its channels to the store, and its narrow columns to memory."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.containers import LARGEST_NUMBER, Flags, Floats
from bmsgen.logs.decode.flags import is_on, runs_of
from bmsgen.logs.decode.layout import Channel, Layout
from bmsgen.logs.decode.store import TALLEST_TILE, OutOfRange, Part, Store, place
from bmsgen.logs.read.numbers import unreadable
from bmsgen.logs.read.stamps import StampReader, joined
from bmsgen.logs.read.table import Block, Table
from bmsgen.pack.description import NO_READING, SIGNALS, Device, Signal
from bmsgen.pack.units import unit_of

_TIE_BREAK = 1e-6  # So that 3.65855 V and 3658.55 mV round alike.
_NARROWEST_TILE = 16
_VALUES_PER_TILE = 2_000_000


class Decoder:
    def __init__(self, table: Table, layout: Layout, device: Device, store: Store) -> None:
        self._table, self._layout, self._device, self._store = table, layout, device, store
        self._origin = table.origin
        self._valid_counts = {signal: device.valid_counts(signal) for signal in SIGNALS}
        self._usual_counts = (layout.typical_V or 3.6) * device.counts_per_unit("voltage")
        self._first_row = self._row = store.rows
        self._cell_V: list[NDArray[np.float32]] = [np.empty(0, np.float32)]
        self._unreadable, self._first_unreadable = 0, ""

    def decode(self) -> Part:
        table, layout = self._table, self._layout
        stamps, currents, words, bands = StampReader(layout.time.format), [], defaultdict(list), []
        for block in table.blocks:
            if not layout.time.headers:
                stamps.add_counts(np.zeros(block.rows))
            elif layout.time.is_count:
                stamps.add_counts(table.numbers(block.column(layout.time.headers[0])).to_numpy())
            else:
                stamps.add(joined(block.fetch(layout.time.headers)))
            for signal in SIGNALS:
                self._add_channels(block, signal)
            self._add_flags_and_surroundings(block)
            if layout.current:
                currents.append(self._current(block))
            for header in layout.balancing.words:
                words[header].append(runs_of(block.column(header)))
            rows = range(self._row, self._row + block.rows)
            bands += [rows[top : top + TALLEST_TILE] for top in range(0, len(rows), TALLEST_TILE)]
            self._store.rows = self._row = rows.stop
        if self._unreadable:
            self._origin.notes.warn(
                f"{self._unreadable} value(s) are not numbers, and count as invalid readings. "
                f"The first is {self._first_unreadable}."
            )
        return Part(
            self._origin,
            layout,
            table.first_line,
            first_row=self._first_row,
            rows=self._row - self._first_row,
            stamps=stamps.finish(),
            current=np.concatenate(currents) if currents else None,
            cell_V=np.concatenate(self._cell_V),
            words={header: pl.concat(runs) for header, runs in words.items()},
            bands=bands,
        )

    def _current(self, block: Block) -> Floats:
        values, *opposite = map(self._numbers, block.columns(self._layout.current))
        if not opposite:
            return values
        net = np.abs(np.nan_to_num(values)) - np.abs(np.nan_to_num(opposite[0]))
        return np.where(np.isnan(values) & np.isnan(opposite[0]), np.nan, net)

    def _add_flags_and_surroundings(self, block: Block) -> None:
        flags = self._layout.balancing.flags
        for cell, column in zip(flags, block.columns(list(flags.values())), strict=True):
            if (is_set := is_on(self._table, column)).any():
                self._store.balancing.add(self._row, {cell: is_set})
        for key, channel in self._layout.surroundings.items():
            values = self._table.numbers(block.column(channel.header)).to_numpy()
            scaled = channel.unit.convert(values.clip(-LARGEST_NUMBER, LARGEST_NUMBER)).astype(
                np.float32
            )
            self._store.surroundings.add(self._row, {key: scaled})

    def _add_channels(self, block: Block, signal: Signal) -> None:
        channels = list(self._layout.channels[signal].items())
        width = max(_NARROWEST_TILE, _VALUES_PER_TILE // block.rows)
        for first in range(0, len(channels), width):
            some = dict(channels[first : first + width])
            columns = block.columns([channel.header for channel in some.values()])
            counts = {
                name: self._counts(self._vouched_for(block, column, channel), signal, name)
                for (name, channel), column in zip(some.items(), columns, strict=True)
            }
            self._store.counts[signal].add(self._row, counts)
            if signal == "voltage" and not first:
                self._cell_V.append(self._middle_V([*counts.values()][:5]))

    def _middle_V(self, counts: list[NDArray[Any]]) -> NDArray[np.float32]:
        low, high = self._valid_counts["voltage"]
        middle = np.sort(counts, axis=0)[len(counts) // 2].astype(np.float32)
        middle[(middle < low) | (middle > high)] = np.nan
        return np.asarray(middle / self._device.counts_per_unit("voltage"))

    def _vouched_for(self, block: Block, column: pl.Series, channel: Channel) -> Floats:
        if not channel.validity:
            return self._numbers(column)
        flag, is_on_if_valid = channel.validity
        is_valid = is_on(self._table, block.column(flag)) == is_on_if_valid
        return np.where(is_valid, self._numbers(column), np.nan)

    def _counts(self, values: Floats, signal: Signal, name: str) -> NDArray[Any]:
        unit, dtype = self._layout.channels[signal][name].unit, self._store.counts[signal].dtype
        factor = unit.factor * self._device.counts_per_unit(signal)
        counts = values * factor
        counts += _TIE_BREAK - unit.zero * factor
        np.rint(counts, out=counts)
        low, high = self._valid_counts[signal]
        if not low <= counts.min() <= counts.max() <= high:  # Also if any is NaN.
            if signal == "voltage":
                self._drop_minus_signs(counts, name)
            if unit.name == "V":
                self._take_thousands_as_millivolts(counts)
            if len(rows := self._row + np.flatnonzero((counts < low) | (counts > high))):
                first = OutOfRange(int(rows[0]), float(values[rows[0] - self._row]))
                found = self._store.out_of_range.setdefault((signal, name), first)
                found.last_row, found.count = int(rows[-1]), found.count + len(rows)
            limits = np.iinfo(np.dtype(dtype).name)
            counts[~np.isfinite(counts)] = NO_READING[signal]
            np.clip(counts, limits.min, limits.max, out=counts)
        return counts.astype(dtype)

    def _drop_minus_signs(self, counts: Floats, cell: str) -> None:
        """A cell driven into reverse is far from its usual size, and stays invalid."""
        is_marked = self._is_like_a_cell(-counts)
        counts[is_marked] *= -1
        if is_marked.any() and self._layout.balancing.is_marked_by_minus:
            self._store.balancing.add(self._row, {cell: is_marked})
            self._origin.notes.tell("Balancing: a minus sign on a cell voltage marks it.")

    def _take_thousands_as_millivolts(self, counts: Floats) -> None:
        """A spreadsheet that expects the other decimal mark makes 3612 of 3.612."""
        is_large = self._is_like_a_cell(counts / 1000)
        if len(np.unique(counts[is_large])) > 1:  # One value is a sentinel.
            counts[is_large] = np.rint(counts[is_large] / 1000)
            self._origin.warn("some cell voltages are 1000 times the others: taken as mV.")

    def _is_like_a_cell(self, counts: Floats) -> Flags:
        return (counts > 0.65 * self._usual_counts) & (counts < 1.5 * self._usual_counts)

    def _numbers(self, column: pl.Series) -> Floats:
        numbers = self._table.numbers(column)
        if column.dtype == pl.String and (rows := unreadable(column, numbers).to_list()):
            self._note_unreadable(column, rows)
        values, no_reading = numbers.to_numpy(), self._layout.no_reading
        return np.where(np.isin(values, no_reading), np.nan, values) if no_reading else values

    def _note_unreadable(self, column: pl.Series, rows: list[int]) -> None:
        own, columns = names.parse(column.name), names.columns_of(tuple(self._table.schema))
        for row in rows[:100]:
            text = column[row].strip()[:100]
            where = place(self._origin, self._table.first_line, self._row - self._first_row + row)
            if names.parse(text).key == own.key or unit_of(text):
                self._unreadable -= 1  # The header again, where files were joined.
            elif columns.find(text) and names.parse(text).words:
                raise BmsgenError(
                    f"{where}: a second header puts {text} where {own.name} was. "
                    "Split the file there, and give both parts."
                )
            elif not self._first_unreadable:
                self._first_unreadable = f"{text[:30]!r} in {own.name} ({where})"
        self._unreadable += len(rows) if self._first_unreadable else min(len(rows), 100)
