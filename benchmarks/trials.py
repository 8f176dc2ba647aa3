"""Adds faults to a healthy log's readings, and sees what the generated C makes of them."""

from dataclasses import dataclass, replace

import numpy as np

from bmsgen.detectors.channels import channel_spans, valid_readings
from bmsgen.detectors.results import is_anomaly, is_detailed
from bmsgen.detectors.training import train
from bmsgen.evaluation.scoring import logged_clock_s
from bmsgen.lockstep.compiled import CompiledDetector

SETTLED_S = 1800  # No fault begins sooner after the start.


def bits(pack, results, field):
    """[rows, channels] of `named`, `alarmed` or `lost`, for any method."""
    columns = []
    for index, group in enumerate(pack.groups):
        own, size = results[:, index], len(group.channels)
        if field == "lost" or is_detailed(results):
            columns.append(np.unpackbits(own[field], axis=1, count=size, bitorder="little") > 0)
        else:
            first, second = (own[name][:, None] for name in ("channel", "second_channel"))
            places = np.arange(size)
            columns.append(((first == places) | (second == places)) & is_anomaly(own)[:, None])
    return np.hstack(columns)


def halves(log, share):
    """The training rows, and the rest as a log of its own."""
    first = round(log.rows * share)
    rest = log[first:]
    return log[:first], replace(rest, elapsed_ms=np.append(np.uint32(0), rest.elapsed_ms[1:]))


def shifted(rows, channels, shown):
    """With `shown` mV or °C, one value a row, added to those channels' valid readings."""
    pack, count = rows.pack, len(rows.pack.cells)
    readings = np.hstack([rows.cells, rows.probes]).astype(np.int64)
    valid = valid_readings(rows)
    for channel in channels:
        unit = pack.device.shown_per_count("voltage" if channel < count else "temperature")
        readings[:, channel] += np.rint(shown / unit).astype(np.int64) * valid[:, channel]
    cells, probes = readings[:, :count].clip(0, 65535), readings[:, count:].clip(-32767, 32766)
    return replace(rows, cells=cells.astype(np.uint16), probes=probes.astype(np.int16))


def frozen(rows, channels):
    count, cells, probes = len(rows.pack.cells), rows.cells.copy(), rows.probes.copy()
    for channel in channels:
        readings, place = (cells, channel) if channel < count else (probes, channel - count)
        readings[:, place] = readings[0, place]
    return replace(rows, cells=cells, probes=probes)


@dataclass
class Outcome:
    """Of one trial. A channel counts only while the same rows without the fault leave it alone."""

    time_s: np.ndarray  # Logged, from the fault's start.
    named: np.ndarray
    lost: np.ndarray
    channels: list[int]

    def first_s(self, marks=None):
        """When all of the faulty channels were first named at once."""
        found = (self.named if marks is None else marks)[:, self.channels].all(axis=1)
        return self.time_s[found.argmax()] if found.any() else np.inf

    @property
    def last_s(self):
        found = self.named.any(axis=1)
        return self.time_s[np.flatnonzero(found)[-1]] if found.any() else -np.inf

    @property
    def is_held(self):
        own = self.named[:, self.channels]
        return bool(own[-1].all() and (np.diff(own.astype(int), axis=0) >= 0).all())

    @property
    def blames_others(self):
        return bool(np.delete(self.named | self.lost, self.channels, axis=1).any())


class Bench:
    def __init__(self, training, testing, method="tiered", model=None):
        self.model = model or train(training, method)
        self.rows, self.pack = testing, testing.pack
        self._clock_s = logged_clock_s(testing.time_ms)[:-1]
        self.cells = np.arange(len(self.pack.cells))
        self.probes = len(self.cells) + np.arange(len(self.pack.probes))
        channels = np.append(self.cells, self.probes)
        self.groups = [channels[span] for span in channel_spans(self.pack)]

    def trials(self, count, length_s, fault, seed=0, settled_s=SETTLED_S, among=None):
        """`fault(rows, time_s, random)` gives the faulty rows and the channels that it touched.

        `among` marks the rows on which a fault may begin.
        """
        random, clock_s = np.random.default_rng(seed), self._clock_s
        allowed = (clock_s >= settled_s) & (clock_s <= clock_s[-1] - length_s)
        allowed = np.flatnonzero(allowed if among is None else allowed & among)
        detector, done = CompiledDetector(self.model), 0
        for start in np.sort(random.choice(allowed, count)):
            detector.run(self.rows[done:start])
            done, state = start, detector.save_state()
            stop = np.searchsorted(clock_s, clock_s[start] + length_s, "right")
            rows, time_s = self.rows[start:stop], clock_s[start:stop] - clock_s[start]
            faulty, channels = fault(rows, time_s, random)
            marks = []
            for tried in rows, faulty:
                results = detector.run(tried)
                marks.append([bits(self.pack, results, field) for field in ("named", "lost")])
                detector.restore_state(state)
            named, lost = (ill & ~well for well, ill in zip(*marks, strict=True))
            yield Outcome(time_s, named, lost, list(channels))

    def steps_named(self, count=400, step_mV=10, within_s=1800, seed=2026, settled_s=0, among=None):
        """The share of steps, up or down in any cell, that are named in time."""

        def step(rows, time_s, random):
            cell = random.choice(self.cells)
            return shifted(rows, [cell], random.choice([-1, 1]) * step_mV + 0 * time_s), [cell]

        outcomes = self.trials(count, within_s, step, seed, settled_s, among)
        return np.mean([outcome.first_s() <= within_s for outcome in outcomes])
