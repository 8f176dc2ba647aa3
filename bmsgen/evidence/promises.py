"""Tries what a method promises always to report, at the hardest moments of a log."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bmsgen.detectors.results import Cause, Results
from bmsgen.detectors.sensors import LOST_AFTER_MS
from bmsgen.events.bits import has_bit
from bmsgen.events.detect import DeviceForm
from bmsgen.evidence.excerpts import (
    place_of,
    rows_from,
    rows_that_name,
    with_readings,
)
from bmsgen.evidence.methods.particulars import Guard
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, Recording, Source
from bmsgen.simulation.injection import nearest

_SLACK_S = 2  # For the first invalid sample, and for the one that reports it.
LOST_WITHIN_S = LOST_AFTER_MS // 1000 + _SLACK_S
_EVEN_MOMENTS = 12
_CHANNELS_A_MOMENT = 32  # Of a larger pack, each moment takes the next ones.
_BEYOND = 1.03  # A trial is just past the promised size.


@dataclass(frozen=True)
class Promise:
    name: str
    signal: Signal
    within_s: int
    # The rows with the fault in one channel, or None if that channel cannot show it.
    disturb: Callable[[Recording, int], Recording | None]
    # For each row, whether the results report that channel's fault.
    reports: Callable[[Pack, Results, int], Sequence[bool]]


@dataclass
class Tally:
    promise: Promise
    trials: int = 0
    slowest_s: int | None = None
    misses: dict[float, list[str]] = field(default_factory=dict)  # The channels, by the time.


def guard_promises(guard: Guard) -> list[Promise]:
    return [
        _distance("A cell far under the others", "voltage", -guard.cell_mV, guard.within_s),
        _distance("A probe far over the others", "temperature", guard.probe_degC, guard.within_s),
    ]


def sensor_promises() -> list[Promise]:
    return [_lost("An invalid cell", "voltage"), _lost("An invalid probe", "temperature")]


def try_promises(detector: DeviceForm, log: Source, promises: Sequence[Promise]) -> list[Tally]:
    """Each trial goes on from the state at its moment, with the log's next rows 1 s apart."""
    pack = log.pack
    signals = {group.signal for group in pack.groups}
    tallies = [Tally(promise) for promise in promises if promise.signal in signals]
    for turn, (chunk, row) in enumerate(_run_to_moments(detector, log)):
        state, time_s = detector.save_state(), int(chunk.time_ms[row]) / 1000
        for tally in tallies:
            promise = tally.promise
            rows = rows_from(chunk, row, promise.within_s)
            names = pack.channels_of(promise.signal)
            valid = np.flatnonzero(rows.valid_of(promise.signal).all(axis=0))
            chosen = np.roll(valid, -turn * _CHANNELS_A_MOMENT)[:_CHANNELS_A_MOMENT]
            for channel in sorted(chosen.tolist()):
                if (faulty := promise.disturb(rows, channel)) is None:
                    continue
                reported = np.flatnonzero(promise.reports(pack, detector.run(faulty), channel))
                detector.restore_state(state)
                tally.trials += 1
                if len(reported):
                    tally.slowest_s = max(tally.slowest_s or 0, int(reported[0]) + 1)
                else:
                    tally.misses.setdefault(time_s, []).append(names[channel])
    return tallies


def _hard_moments(log: Source) -> list[int]:
    """Power-on, even steps, the emptiest, the fullest, the most load and the most balancing."""
    hardness = []
    for chunk in log.chunks():
        valid = chunk.valid_of("voltage")
        level = (chunk.cells * valid).sum(axis=1) / valid.sum(axis=1).clip(1)
        bled = (chunk.cell_flags & FLAG_BALANCING != 0).sum(axis=1)
        figures = np.stack([-level, level, np.abs(chunk.known_current_mA), bled], axis=1)
        hardness.append(np.where(valid.any(axis=1, keepdims=True), figures, -np.inf))
    even = np.arange(_EVEN_MOMENTS) * log.rows // _EVEN_MOMENTS
    return sorted({*even.tolist(), *np.concatenate(hardness).argmax(axis=0).tolist()})


def _run_to_moments(detector: DeviceForm, log: Source) -> Iterator[tuple[Recording, int]]:
    """Stops the detector before each moment, and gives its chunk and its row in that."""
    moments, first = _hard_moments(log), 0
    for chunk in log.chunks():
        done = 0
        for row in (moment - first for moment in moments if 0 <= moment - first < chunk.rows):
            detector.run(chunk[done:row])
            done = row
            yield chunk, row
        detector.run(chunk[done:])
        first += chunk.rows


def _distance(name: str, signal: Signal, size: float, within_s: int) -> Promise:
    def disturb(rows: Recording, channel: int) -> Recording | None:
        peers = np.array(rows.valid_of(signal).all(axis=0))
        peers[channel] = False
        if not peers.any():
            return None
        median = np.median(rows.readings_of(signal)[:, peers], axis=1)
        counts = median + _BEYOND * size / rows.pack.device.shown_per_count(signal)
        faulty = with_readings(rows, signal, channel, counts)
        return faulty if faulty.valid_of(signal)[:, channel].all() else None

    def reports(pack: Pack, results: Results, channel: int) -> list[bool]:
        return list(rows_that_name(pack, results, signal, channel))

    return Promise(name, signal, within_s, disturb, reports)


def runaway_promise(guard: Guard) -> Promise:
    def disturb(rows: Recording, probe: int) -> Recording | None:
        pack = rows.pack
        cell = nearest(probe, len(pack.probes), len(pack.cells))
        rise_degC = guard.runaway_degC_per_s * rows.time_ms / 1000
        hot = rows.probes[:, probe] + rise_degC * pack.device.counts_per_unit("temperature")
        fallen = rows.cells[:, cell] * (1 - guard.runaway_voltage_percent / 100)
        faulty = with_readings(rows, "temperature", probe, hot)
        is_valid = rows.valid_of("voltage")[:, cell].all()
        return with_readings(faulty, "voltage", cell, fallen) if is_valid else None

    def reports(pack: Pack, results: Results, probe: int) -> list[bool]:
        own = results[:, place_of(pack, "temperature", probe)[0]]
        return list((own["cause"] == Cause.RUNAWAY) | (own["second_cause"] == Cause.RUNAWAY))

    return Promise("A runaway", "temperature", guard.runaway_within_s, disturb, reports)


def _lost(name: str, signal: Signal) -> Promise:
    def disturb(rows: Recording, channel: int) -> Recording:
        faulty = replace(
            rows, cell_flags=rows.cell_flags.copy(), probe_flags=rows.probe_flags.copy()
        )
        faulty.flags_of(signal)[:, channel] |= FLAG_INVALID
        return faulty

    def reports(pack: Pack, results: Results, channel: int) -> list[bool]:
        group, place = place_of(pack, signal, channel)
        return list(has_bit(results["lost"][:, group], place))

    return Promise(name, signal, LOST_WITHIN_S, disturb, reports)
