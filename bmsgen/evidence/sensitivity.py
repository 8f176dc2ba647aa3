"""The smallest faults that a model finds, when they are put into a pack's own log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmsgen.evaluation.scoring import logged_clock_s
from bmsgen.events.detect import DeviceForm
from bmsgen.evidence.excerpts import (
    first_rows,
    rows_that_name,
    with_readings,
)
from bmsgen.pack.description import Signal
from bmsgen.pack.recording import Recording, Source
from bmsgen.progress import progress
from bmsgen.simulation.circuit_fit import Unfit
from bmsgen.simulation.faults import Fault, PlacedFault
from bmsgen.simulation.hybrid import Twin
from bmsgen.simulation.injection import overlay, read_history

STEP_WITHIN_S = 1800
_HEALTHY_PARTS = 3  # A fault begins after the first of so many equal parts of the log.
_SHORTEST_LOG_S = STEP_WITHIN_S * _HEALTHY_PARTS // (_HEALTHY_PARTS - 1)
_CHANNELS_TRIED = 5
_MOST_READINGS = 30_000_000  # Of a longer log, only the first rows are used.
_LEAST_VALID_SHARE = 0.9


class Kind(NamedTuple):
    words: str
    signal: Signal
    unit: str
    sizes: tuple[float, ...]
    # The kind of `inject`, which may be named until the log ends. None for a step in the readings.
    fault: str | None = None


KINDS = {
    "cell-step": Kind(
        "A cell reads low", "voltage", "mV", (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200, 400)
    ),
    "probe-step": Kind(
        "A probe reads high", "temperature", "°C", (0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20)
    ),
    "leak": Kind(
        "A cell leaks", "voltage", "mA", (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000), "leak"
    ),
    "resistance": Kind(
        "A cell's resistance rises", "voltage", "%", (2, 5, 10, 20, 30, 50, 100, 200), "resistance"
    ),
    "capacity": Kind("A cell loses capacity", "voltage", "%", (1, 2, 3, 5, 10, 20, 30), "capacity"),
}


@dataclass(frozen=True)
class Smallest:
    fault: str  # A key of KINDS.
    size: float | None  # It was named in every channel tried. None if no size was.
    unit: str
    within_s: float  # Of logged time.
    channels: tuple[str, ...]
    obstacle: str | None = None  # Why it could not be tried.
    caveat: str | None = None  # Why the size may be rough.

    @property
    def words(self) -> str:
        if self.obstacle:
            return "not tried"
        if self.size is None:
            return f"none up to {_amount(KINDS[self.fault].sizes[-1], self.unit)}"
        is_least = self.size == KINDS[self.fault].sizes[0]
        return _amount(self.size, self.unit) + " or less" * is_least


def smallest_faults(detector: DeviceForm, log: Source) -> list[Smallest]:
    """`detector` must not have run yet."""
    pack = log.pack
    trials = _Trials(detector, first_rows(log, _MOST_READINGS // len(pack.cells + pack.probes)))
    signals = {group.signal for group in pack.groups}
    faults = [fault for fault, kind in KINDS.items() if kind.signal in signals]
    found = []
    with progress("Finding the smallest faults", len(faults)) as advance:
        for fault in faults:
            found.append(trials.smallest(fault))
            advance(1)
    return found


def _amount(size: float, unit: str) -> str:
    return f"{size:,g} {unit}".replace(" %", "%")


class _Untried(Exception):
    """The log cannot carry this fault."""


class _Trials:
    def __init__(self, detector: DeviceForm, rows: Recording) -> None:
        self._detector, self._rows, self._onset = detector, rows, rows.rows // _HEALTHY_PARTS
        detector.run(rows[: self._onset])
        self._twins: dict[int, tuple[Twin, dict[Signal, int]]] = {}
        self._state = detector.save_state()
        self._healthy = detector.run(rows[self._onset :])
        self._clock_s = logged_clock_s(rows.time_ms[self._onset :])

    def smallest(self, fault: str) -> Smallest:
        kind, pack = KINDS[fault], self._rows.pack
        within_s = float(self._clock_s[-1]) if kind.fault else STEP_WITHIN_S
        stop = self._onset + int(np.searchsorted(self._clock_s, within_s, "right"))
        rows, sizes = self._rows[self._onset : stop], kind.sizes
        try:
            if self._clock_s[-1] < STEP_WITHIN_S:
                raise _Untried(f"the logs are shorter than {_SHORTEST_LOG_S // 60} minutes")
            channels = self._channels(rows, kind.signal)
            if not kind.fault:
                sensor_step = self._sensor_step(kind.signal, channels)
                sizes = tuple(size for size in sizes if size >= sensor_step)

            def is_found(size: float) -> bool:
                return all(self._is_named(rows, kind, channel, size) for channel in channels)

            size = next(filter(is_found, sizes), None)
        except _Untried as obstacle:
            return Smallest(fault, None, kind.unit, within_s, (), str(obstacle))
        names = pack.channels_of(kind.signal)
        twins = [self._twins[c][0] for c in channels if kind.fault and c in self._twins]
        caveat = next((caveat for twin in twins for caveat in twin.caveats()), None)
        return Smallest(
            fault, size, kind.unit, within_s, tuple(names[c] for c in channels), caveat=caveat
        )

    def _channels(self, rows: Recording, signal: Signal) -> list[int]:
        """Spread over the pack. One that is named without a fault could show nothing."""
        valid = np.flatnonzero(rows.valid_of(signal).mean(axis=0) >= _LEAST_VALID_SHARE)
        healthy = self._healthy[: rows.rows]
        sound = [
            c for c in valid.tolist() if not rows_that_name(rows.pack, healthy, signal, c).any()
        ]
        if not sound:
            raise _Untried("every channel is invalid, or is named without a fault")
        chosen = np.linspace(0, len(sound) - 1, min(len(sound), _CHANNELS_TRIED))
        return [sound[round(place)] for place in chosen]

    def _is_named(self, rows: Recording, kind: Kind, channel: int, size: float) -> bool:
        if kind.fault:
            faulty = self._injected(kind.fault, channel, size, kind.unit)
        else:
            step = size / rows.pack.device.shown_per_count(kind.signal)
            step *= -1 if kind.signal == "voltage" else 1
            is_valid = rows.valid_of(kind.signal)[:, channel]
            counts = rows.readings_of(kind.signal)[:, channel] + step * is_valid
            faulty = with_readings(rows, kind.signal, channel, counts)
        self._detector.restore_state(self._state)
        results = map(self._detector.run, faulty.chunks())
        return any(rows_that_name(rows.pack, part, kind.signal, channel).any() for part in results)

    def _injected(self, kind: str, cell: int, size: float, unit: str) -> Recording:
        """As `inject` does, but with one fit for all of a cell's trials, and without the heat."""
        rows, start_s = self._rows, int(self._rows.time_ms[self._onset]) / 1000
        if cell not in self._twins:
            history, steps = read_history(rows, [cell], [], {})
            try:
                self._twins[cell] = Twin.fit(history, start_s, with_heat=False), steps
            except Unfit as reason:
                raise _Untried(f"no circuit can be fitted to the logs: {reason}") from None
        twin, steps = self._twins[cell]
        fault = Fault(kind, (rows.pack.cells[cell],), start_s=start_s, size=size, unit=unit)
        placed = PlacedFault(fault, [cell], [], twin.history.time_s[-1])
        injection = overlay(rows, placed, twin.history.time_s, twin, steps, np.ones(0), seed=0)
        return injection.read()[self._onset :]

    def _sensor_step(self, signal: Signal, channels: list[int]) -> float:
        """In mV or °C. No reading can move by less."""
        cells, probes = (channels, []) if signal == "voltage" else ([], channels)
        counts = read_history(self._rows, cells, probes, {})[1][signal]
        return round(counts * self._rows.pack.device.shown_per_count(signal), 6)
