"""Puts a fault into a measured log: the model's difference is added to the measurement."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.pack.description import SIGNALS, Pack, Signal
from bmsgen.pack.recording import (
    FLAG_BALANCING,
    DerivedSource,
    Recording,
    Source,
    concatenate,
)
from bmsgen.simulation.circuit_fit import Unfit
from bmsgen.simulation.faults import (
    LOOSE_LEAD_NOISE,
    LOOSE_LEADS,
    SHOWS_IN,
    Fault,
    PlacedFault,
    find_channels,
)
from bmsgen.simulation.history import History
from bmsgen.simulation.hybrid import Twin
from bmsgen.simulation.recurrence import Floats
from bmsgen.simulation.streams import Stream, random_stream

Surroundings = Mapping[str, NDArray[Any]]  # "ambient_degC" and "fan" for each row, if known.


@dataclass(frozen=True)
class Injection(DerivedSource):
    """A source of rows: the log with the fault in it."""

    source: Source
    placed: PlacedFault
    counts: dict[Signal, NDArray[np.int32]]  # To add: [rows, the fault's channels].
    peaks: dict[Signal, float]  # In mV and °C, before noise and rounding.
    twin: Twin | None
    flag_balancing: bool

    @property
    def warnings(self) -> list[str]:
        if self.twin is None:
            return []
        no_heat = (
            f"the fault's heat is left out, for want of a thermal fit: {self.twin.why_no_thermal}"
        )
        return self.twin.caveats() + ([no_heat] if self.twin.why_no_thermal else [])

    def names(self, signal: Signal) -> list[str]:
        every = self.pack.channels_of(signal)
        return [every[index] for index in self.placed.channels(signal)]

    def as_dict(self) -> dict[str, Any]:
        """As `inject --json` prints it."""
        twin = self.twin
        return {
            "channels": [name for signal in self.peaks for name in self.names(signal)],
            "start_s": self.placed.fault.start_s,
            "peak_mV": self.peaks.get("voltage"),
            "peak_degC": self.peaks.get("temperature"),
            "circuit": twin.circuit.as_dict() if twin else None,
            "thermal": asdict(twin.thermal) if twin and twin.thermal else None,
            "warnings": self.warnings,
        }

    def read(self) -> Recording:
        return concatenate(list(self.chunks()))

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        done, fault = 0, self.placed.fault
        for chunk in self.source.chunks(rows):
            chunk = replace(chunk, cells=chunk.cells.copy(), probes=chunk.probes.copy())
            for signal, counts in self.counts.items():
                channels = self.placed.channels(signal)
                readings = chunk.readings_of(signal)
                added = counts[done : done + chunk.rows] * chunk.valid_of(signal, channels)
                limits = np.iinfo(readings.dtype)
                readings[:, channels] = (readings[:, channels] + added).clip(limits.min, limits.max)
            if fault.kind == "balancing" and self.flag_balancing:
                flags = chunk.cell_flags.copy()
                bled_rows = np.flatnonzero(fault.rows(chunk.time_ms / 1000))
                flags[bled_rows[:, None], self.placed.cells] |= FLAG_BALANCING
                chunk = replace(chunk, cell_flags=flags)
            done += chunk.rows
            yield chunk


def inject(
    source: Source,
    fault: Fault,
    *,
    surroundings: Surroundings | None = None,
    capacity_Ah: float | None = None,
    flag_balancing: bool = True,
    seed: int = 0,
) -> Injection:
    check_capacity(capacity_Ah)
    cells, probes = _locate(source.pack, fault)
    history, steps = read_history(source, cells, probes, surroundings or {})
    fault.check_within(history.time_s[-1])
    if not fault.needs_cell_model and not fault.rows(history.time_s).any():
        raise BmsgenError("the fault falls between two rows of the log. Move it or lengthen it.")
    placed = PlacedFault(fault, cells, probes, history.time_s[-1])
    twin = None
    if fault.needs_cell_model:
        with_heat = bool(probes) and "temperature" in SHOWS_IN[fault.kind]
        try:
            twin = Twin.fit(history, fault.start_s, with_heat, capacity_Ah)
            if fault.kind == "air-flow" and twin.thermal is None:
                raise Unfit(twin.why_no_thermal)
        except Unfit as reason:
            raise BmsgenError(
                f"the log cannot support the fit that {fault.kind} needs: {reason}. "
                "Use a log with more load, or a loose lead, which needs no fit."
            ) from None
    weights = probe_weights(source.pack, fault.kind, cells, probes)
    injection = overlay(source, placed, history.time_s, twin, steps, weights, seed)
    return replace(injection, flag_balancing=flag_balancing)


def check_capacity(capacity_Ah: float | None) -> None:
    if capacity_Ah is not None and not 0 < capacity_Ah < np.inf:
        raise BmsgenError(f"the capacity is {capacity_Ah:g} Ah. Give one above zero.")


def overlay(
    source: Source,
    placed: PlacedFault,
    time_s: Floats,
    twin: Twin | None,
    steps: Mapping[Signal, int],
    probe_weights: Floats,
    seed: int,
) -> Injection:
    """`twin` is None where none is needed. `steps` are the sensors', in the device's counts."""
    device = source.pack.device
    effects = twin.effect(placed) if twin else _plain_effect(source, placed, time_s)
    counts, peaks = {}, {}
    for signal in SHOWS_IN[placed.fault.kind]:
        is_voltage = signal == "voltage"
        if not is_voltage and (not placed.probes or (twin and not twin.thermal)):
            continue
        weights = np.ones(len(placed.cells)) if is_voltage else probe_weights
        exact = effects[signal][:, None] * weights * device.counts_per_unit(signal)
        peaks[signal] = float(np.abs(exact).max()) * device.shown_per_count(signal)
        random = random_stream(seed, Stream.ROUNDING, is_voltage)
        if placed.fault.kind in LOOSE_LEADS.values():
            exact *= random.normal(1, LOOSE_LEAD_NOISE, exact.shape)
        # Where the truth lay within a sensor's step is unknown. Rounding at random keeps the
        # readings on their steps, and the mean change right even when it is under one step.
        whole_steps = np.floor(exact / steps[signal] + random.random(exact.shape))
        counts[signal] = (whole_steps * steps[signal]).clip(-65535, 65535).astype(np.int32)
    return Injection(source, placed, counts, peaks, twin, flag_balancing=True)


def _plain_effect(source: Source, placed: PlacedFault, time_s: Floats) -> dict[Signal, Floats]:
    if placed.fault.kind != "runaway":
        return {signal: placed.sensor_error(signal, time_s) for signal in SIGNALS}
    lost, rise_degC = placed.runaway(time_s)
    voltage_V = np.nan_to_num(read_history(source, placed.cells, [], {})[0].voltage_V)
    return {"voltage": -lost * voltage_V, "temperature": rise_degC}


def read_history(
    source: Source, cells: list[int], probes: list[int], surroundings: Surroundings
) -> tuple[History, dict[Signal, int]]:
    """The mean of those cells and of those probes, and their sensors' steps in counts."""
    columns: dict[str, list[NDArray[Any]]] = {
        "time": [],
        "current": [],
        "voltage": [],
        "temperature": [],
    }
    seen: dict[Signal, set[int]] = {signal: set() for signal in SIGNALS}
    for chunk in source.chunks():
        columns["time"].append(chunk.time_ms / 1000)
        columns["current"].append(chunk.known_current_mA / 1000)
        for signal, channels in zip(SIGNALS, (cells, probes), strict=True):
            counts, valid = chunk.readings_of(signal)[:, channels], chunk.valid_of(signal, channels)
            seen[signal].update(np.unique(counts[valid]).tolist())
            total = (counts * valid).sum(axis=1) / source.pack.device.counts_per_unit(signal)
            columns[signal].append(total / np.where(valid.any(axis=1), valid.sum(axis=1), np.nan))
    unknown = np.full(source.rows, np.nan)
    history = History(
        *(np.concatenate(parts) for parts in columns.values()),
        *(np.asarray(surroundings.get(name, unknown), float) for name in ("ambient_degC", "fan")),
    )
    steps = {signal: math.gcd(*np.diff(sorted(seen[signal])).tolist()) or 1 for signal in SIGNALS}
    return history, steps


def nearest(index: int, among: int, onto: int) -> int:
    """Logs do not say where probes sit, so they are taken as evenly spread along the cells."""
    return (2 * index + 1) * onto // (2 * among)


def probe_weights(pack: Pack, kind: str, cells: list[int], probes: list[int]) -> Floats:
    """A probe that stands for several cells gets its share of one cell's heat."""
    whole = ("air-flow", "runaway", LOOSE_LEADS["temperature"])
    if kind in whole or len(pack.probes) >= len(pack.cells):
        return np.ones(len(probes))
    owners = [nearest(cell, len(pack.cells), len(pack.probes)) for cell in range(len(pack.cells))]
    faulty = [owners[cell] for cell in cells]
    return np.array([max(faulty.count(probe), 1) / owners.count(probe) for probe in probes])


def _locate(pack: Pack, fault: Fault) -> tuple[list[int], list[int]]:
    cells, probes = find_channels(pack, fault.cells)
    if not pack.probes and "voltage" not in SHOWS_IN[fault.kind]:
        raise BmsgenError(f"the log has no temperatures for {fault.kind} to show in. Pick another.")
    cell_count, probe_count = len(pack.cells), len(pack.probes)
    cells_at_probes = {nearest(probe, probe_count, cell_count) for probe in probes}
    probes_at_cells = {nearest(cell, cell_count, probe_count) for cell in cells if probe_count}
    return sorted(cells | cells_at_probes), sorted(probes | probes_at_cells)
