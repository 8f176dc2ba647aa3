"""Fills the frames for every row of a log, and works out what a receiver gets from them."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags
from bmsgen.hil.play.catalogue import Field, Flag, Layout, Message, Quantity, Reading, Slot
from bmsgen.hil.play.mapping import Mapping
from bmsgen.hil.play.scaling import Floats, Scaling
from bmsgen.pack.description import NO_READING, Signal
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, UNKNOWN_CURRENT_MA, Recording


@dataclass(frozen=True)
class Encoding:
    frames: list[NDArray[np.uint8]]  # [rows, bytes] for each of the mapping's layouts.
    carried: Recording  # The rows as the frames have them.
    scalings: dict[Reading, Scaling]
    clipped: Counter[str]  # By channel: readings beyond their signal's range.
    held: Counter[str]  # By channel: invalid readings that their signal cannot mark so.


def encode(rows: Recording, mapping: Mapping, *, is_charge_positive: bool) -> Encoding:
    encoder = _Encoder(rows, mapping)
    cells, cell_flags = encoder.channels("voltage")
    probes, probe_flags = encoder.channels("temperature")
    current_mA = encoder.current(-1 if is_charge_positive else 1)
    cell_flags |= encoder.flags() * np.uint8(FLAG_BALANCING)
    carried = replace(
        rows, current_mA=current_mA, cells=cells.astype(np.uint16), probes=probes.astype(np.int16),
        cell_flags=cell_flags, probe_flags=probe_flags,
    )  # fmt: skip
    encoder.sensor_signals(carried, -1 if is_charge_positive else 1)
    frames = [encoder.frames(layout) for layout in mapping.layouts]
    return Encoding(frames, carried, encoder.scalings, encoder.clipped, encoder.held)


class _Encoder:
    def __init__(self, rows: Recording, mapping: Mapping) -> None:
        self._rows, self._mapping, self._pack = rows, mapping, mapping.pack
        self.scalings: dict[Reading, Scaling] = {}
        self.clipped: Counter[str] = Counter()
        self.held: Counter[str] = Counter()
        self._raw: dict[Slot, Floats] = {}
        self._sensor_raw: defaultdict[Message, dict[Field, Floats]] = defaultdict(dict)
        self._missing: dict[Reading, Flags] = {}
        self._validity: defaultdict[Reading, list[Flag]] = defaultdict(list)
        for flag in mapping.validity:
            for reading in flag.readings:
                self._validity[reading].append(flag)

    def channels(self, signal: Signal) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
        """The counts and flags that are carried."""
        rows, mapping, pack = self._rows, self._mapping, self._pack
        names, readings, logged, flags = (
            (pack.cells, mapping.cells, rows.cells, rows.cell_flags)
            if signal == "voltage"
            else (pack.probes, mapping.probes, rows.probes, rows.probe_flags)
        )
        counts = np.full(logged.shape, NO_READING[signal], np.int32)
        for column, (name, reading) in enumerate(zip(names, readings, strict=True)):
            if reading:
                counts[:, column] = self._channel(
                    signal, name, reading, logged[:, column], flags[:, column]
                )
        is_invalid = self._pack.device.is_no_reading(signal, counts)
        for column, reading in enumerate(readings):
            for flag in self._validity[reading] if reading else ():
                is_invalid[:, column] |= self._any_missing(flag)
        return counts, is_invalid * np.uint8(FLAG_INVALID)

    def current(self, sign: int) -> NDArray[np.int32]:
        reading = self._mapping.current
        if reading is None:
            return np.zeros(self._rows.rows, np.int32)
        scaling = self._scaling(reading, "current", self._pack.log.current)
        amperes = sign * self._rows.known_current_mA.astype(np.float64) / 1000
        raw = self._raw[reading.slot] = scaling.raw(amperes)
        self._missing[reading] = np.zeros(len(raw), bool)
        self.clipped["the current"] += int((raw != scaling.unclipped(amperes)).sum())
        carried_mA = np.rint(sign * 1000 * scaling.values(raw)).astype(np.int32)
        # A signal with no code for "not available" can only carry an unknown current as 0.
        if (code := reading.slot.field.no_reading_raw) is not None:
            is_unknown = self._rows.current_mA == UNKNOWN_CURRENT_MA
            raw[is_unknown], carried_mA[is_unknown] = code, UNKNOWN_CURRENT_MA
        return carried_mA

    def sensor_signals(self, carried: Recording, current_sign: int) -> None:
        """A cell without a reading counts as the mean of the others."""
        is_valid = carried.valid_of("voltage")
        mean = (carried.cells * is_valid).sum(axis=1) / is_valid.sum(axis=1).clip(1)
        pack_mV = len(self._pack.cells) * mean * self._pack.device.shown_per_count("voltage")
        power_W = current_sign * (carried.known_current_mA / 1000) * (pack_mV / 1000)
        for layout, field, figure in self._mapping.sensor_signals:
            raw = ((pack_mV if figure == "voltage_mV" else power_W) - field.offset) / field.scale
            self._sensor_raw[layout.message][field] = np.rint(raw).clip(*field.raw_range)

    def flags(self) -> Flags:
        """Sets all flags. Returns which cells they call balancing."""
        for flag in self._mapping.validity:
            self._set(flag, self._any_missing(flag))
        logged = self._rows.cell_flags & FLAG_BALANCING != 0
        carried = np.zeros_like(logged)
        column_of = {reading: column for column, reading in enumerate(self._mapping.cells)}
        for flag in self._mapping.balancing:
            columns = [column_of[reading] for reading in flag.readings if reading in column_of]
            is_set = logged[:, columns].any(axis=1)
            self._set(flag, is_set)
            carried[:, columns] |= is_set[:, None]
        return np.asarray(carried)

    def frames(self, layout: Layout) -> NDArray[np.uint8]:
        blank = np.zeros((1, layout.message.length), np.uint8)
        for field in layout.fields:
            field.write(blank, layout.settings.get(field, field.start_raw))
        frames = blank.repeat(self._rows.rows, axis=0)
        # A flag outside the multiplexed part speaks of the page that it travels with.
        own = [slot for slot in self._raw if slot.page in layout.pages]
        for slot in sorted(own, key=lambda slot: len(slot.page[1])):
            slot.field.write(frames, self._raw[slot])
        for field, raw in self._sensor_raw[layout.message].items():
            field.write(frames, raw)
        return frames

    def _channel(
        self,
        signal: Signal,
        name: str,
        reading: Reading,
        logged: NDArray[np.integer],
        flags: NDArray[np.uint8],
    ) -> NDArray[np.int32]:
        scaling, field = self._scaling(reading, signal, name), reading.slot.field
        per_unit = self._pack.device.counts_per_unit(signal)

        def counts_of(raw: Floats) -> NDArray[np.int32]:
            limits = np.iinfo(np.uint16 if signal == "voltage" else np.int16)
            counts = np.rint(scaling.values(raw) * per_unit).clip(limits.min, limits.max)
            return counts.astype(np.int32)

        # A reading beyond the valid range may be real, and is sent for the receiver to judge.
        raw = scaling.raw(logged / per_unit)
        is_clipped = raw != scaling.unclipped(logged / per_unit)
        is_missing = np.where(self._is_in_range(signal, logged), flags & FLAG_INVALID, is_clipped)
        is_missing = (is_missing != 0) | (logged == NO_READING[signal])
        is_missing |= (logged == 0) & (signal == "voltage")
        self.clipped[name] += int((is_clipped & ~is_missing).sum())

        ends = np.array(field.raw_range, np.float64)
        invalid_ends = ends[~self._is_in_range(signal, counts_of(ends))]
        if field.no_reading_raw is not None:
            raw[is_missing] = field.no_reading_raw
        elif len(invalid_ends):
            raw[is_missing] = invalid_ends[0]
        elif not is_missing.all():
            known = np.flatnonzero(~is_missing)
            latest = np.searchsorted(known, np.arange(len(raw)), "right") - 1
            raw = raw[known[latest.clip(0)]]
        if field.no_reading_raw is None and not len(invalid_ends) and not self._validity[reading]:
            self.held[name] += int(is_missing.sum())
        self._raw[reading.slot], self._missing[reading] = raw, is_missing
        is_coded = is_missing & (field.no_reading_raw is not None)
        return np.where(is_coded, NO_READING[signal], counts_of(raw)).astype(np.int32)

    def _scaling(self, reading: Reading, quantity: Quantity, column: str | None) -> Scaling:
        log = self._pack.log
        units = {"voltage": log.cell_unit, "temperature": log.probe_unit}
        unit = units.get(quantity, log.current_unit) if column == reading.name else None
        self.scalings[reading] = Scaling.of(reading, quantity, unit)
        return self.scalings[reading]

    def _is_in_range(self, signal: Signal, counts: NDArray[np.integer]) -> Flags:
        low, high = self._pack.device.valid_counts(signal)
        return (counts >= low) & (counts <= high)

    def _any_missing(self, flag: Flag) -> Flags:
        """A flag of signals that the pack does not use calls them invalid."""
        own = [self._missing[reading] for reading in flag.readings if reading in self._missing]
        return np.logical_or.reduce(own) if own else np.ones(self._rows.rows, bool)

    def _set(self, flag: Flag, is_set: Flags) -> None:
        codes = np.where(is_set, flag.set_code, flag.clear_code).astype(np.float64)
        if flag.bit is not None:
            codes = self._raw.get(flag.slot, 0) + codes * 2**flag.bit
        self._raw[flag.slot] = codes
