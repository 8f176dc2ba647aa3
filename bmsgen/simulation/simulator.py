"""A simulated pack as a source of rows, made in chunks so that any length fits in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import (
    FLAG_BALANCING,
    Recording,
    concatenate,
    default_chunk_rows,
    elapsed_from,
)
from bmsgen.simulation.faults import LOOSE_LEAD_NOISE, Fault, PlacedFault
from bmsgen.simulation.operation import Operation
from bmsgen.simulation.scenario import Scenario
from bmsgen.simulation.sensors import CURRENT_NOISE_C, to_counts
from bmsgen.simulation.service_operation import ServiceOperation
from bmsgen.simulation.signals import Signals
from bmsgen.simulation.streams import Stream, random_stream
from bmsgen.simulation.truth import Truth


def simulate(hours: float = 24.0, **settings: Any) -> Recording:
    """A whole simulated log in memory. `settings` are the fields of `Scenario`."""
    return Simulation(Scenario(hours, **settings)).read()


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario

    start = None  # Simulated logs have no dates.

    def __post_init__(self) -> None:
        _ = self.rows, self._faults  # Refuses bad settings now, not at the first chunk.

    @property
    def pack(self) -> Pack:
        return self.scenario.pack

    @property
    def rows(self) -> int:
        return self.scenario.extent.rows

    def with_faults(self, *faults: Fault) -> "Simulation":
        return Simulation(replace(self.scenario, faults=faults))

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        for part in self.measure(self.signals()):
            yield from part.chunks(rows or default_chunk_rows(self.pack))

    def read(self) -> Recording:
        return concatenate(list(self.measure(self.signals())))

    def read_with_truth(self) -> tuple[Recording, Truth]:
        """The log, and what its cells really are at its last row."""
        signals = list(self.signals())
        return concatenate(list(self.measure(signals))), signals[-1].truth

    def surroundings(self) -> dict[str, NDArray[Any]]:
        """The columns that a log has beside a recording's: the air and the fan."""
        scenario, ambient, fan = self.scenario, [], []
        for block in range(scenario.first_logged_block, scenario.blocks):
            time_ms = scenario.sample_times_ms(block)
            time_ms = time_ms[time_ms >= scenario.extent.first_ms]
            if len(time_ms):
                ambient.append(scenario.ambient_degC(time_ms / 1000).round(2))
                fan.append(scenario.fan(block, time_ms).astype(np.uint8))
        return {"ambient_degC": np.concatenate(ambient), "fan": np.concatenate(fan)}

    def signals(self) -> Iterator[Signals]:
        """What perfect sensors would read."""
        if self.scenario.service:
            return (alone for (alone,) in self.in_service().signals())
        return Operation(self.scenario, self._faults).signals()

    def in_service(self) -> ServiceOperation:
        return ServiceOperation(self.scenario, self._faults)

    def measure(self, signals: Iterable[Signals], previous_ms: int = 0) -> Iterator[Recording]:
        first_ms = self.scenario.extent.first_ms
        for part in signals:
            skipped = int(np.searchsorted(part.time_ms, first_ms))
            if skipped < len(part.time_ms):
                recording = self._measure(part, part.time_ms - first_ms)[skipped:]
                yield replace(recording, elapsed_ms=elapsed_from(recording.time_ms, previous_ms))
                previous_ms = int(recording.time_ms[-1])

    @cached_property
    def _faults(self) -> list[PlacedFault]:
        return [self.scenario.place(fault) for fault in self.scenario.faults]

    def _measure(self, part: Signals, time_ms: NDArray[np.int64]) -> Recording:
        scenario, sensors = self.scenario, self.scenario.sensors
        cells_V = self._noisy(part, "voltage", sensors.cell_noise_mV / 1000)
        probes_degC = self._noisy(part, "temperature", sensors.probe_noise_degC)
        random = random_stream(scenario.seed, Stream.CURRENT_NOISE, *part.key)
        noise_A = random.normal(0, CURRENT_NOISE_C * scenario.capacity_Ah, len(time_ms))
        read_A = part.current_A * (1 + sensors.current_gain_percent / 100) + sensors.current_bias_A
        cell_flags = np.zeros(cells_V.shape, np.uint8)
        if scenario.flag_balancing and part.bleeding is not None:
            cell_flags[part.bleeding.T] = FLAG_BALANCING
        cells = to_counts(cells_V, sensors.cell_step_mV / 1000, 1e-4)
        probes = to_counts(probes_degC, sensors.probe_step_degC, 0.01)
        return Recording(
            pack=self.pack,
            time_ms=time_ms,
            elapsed_ms=elapsed_from(time_ms),
            current_mA=np.rint((read_A + noise_A) * 1000).astype(np.int32),
            cells=cells.clip(0, 65535).astype(np.uint16),
            probes=probes.clip(-32768, 32767).astype(np.int16),
            cell_flags=cell_flags,
            probe_flags=np.zeros(probes.shape, np.uint8),
        )

    def _noisy(self, part: Signals, signal: Signal, noise: float) -> NDArray[np.float32]:
        """[rows, channels]. A group's noise does not depend on the other groups or on faults."""
        seed, groups = self.scenario.seed, self.scenario.simulated_groups
        stream = Stream.CELL_NOISE if signal == "voltage" else Stream.PROBE_NOISE
        clean = part.of(signal)
        values = np.empty(clean.shape[::-1], np.float32)
        for group, columns, rows in zip(
            groups, np.hsplit(values, len(groups)), np.vsplit(clean, len(groups)), strict=True
        ):
            columns[:] = rows.T + noise * _unit_noise(columns.shape, seed, stream, *part.key, group)
        log_time_s = (part.time_ms - self.scenario.extent.first_ms) / 1000
        for number, fault in enumerate(self._faults):
            bias = fault.lead_bias(signal, log_time_s)
            if bias.any():
                channels = fault.channels(signal)
                random = random_stream(seed, Stream.FAULT, *part.key, number)
                jitter = random.normal(0, LOOSE_LEAD_NOISE, (len(bias), len(channels)))
                values[:, channels] += bias[:, None] * jitter
        return values


@lru_cache(maxsize=64)  # A campaign measures one group's day again for each of its faults.
def _unit_noise(
    shape: tuple[int, ...], seed: int, stream: Stream, *key: int
) -> NDArray[np.float32]:
    return random_stream(seed, stream, *key).standard_normal(shape, np.float32)
