"""Training statistics, gathered chunk by chunk so that memory does not grow with the log."""

import math
from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.channels import Floats, channel_spans, valid_readings, whole_groups
from bmsgen.detectors.fit import TrainingLog
from bmsgen.errors import BmsgenError
from bmsgen.pack.description import Group, Signal
from bmsgen.pack.recording import Source

FEWEST_ROWS = 30
# In input counts: the least deviation that fixed point can chart, and what counts as none.
LEAST_SIGMA = 1 / 256
_NO_SIGMA = 1e-5
# In mV and °C, for sensors that never moved.
_USUAL_STEP = 1.0
_COARSEST_STEP: dict[Signal, float] = {"voltage": 10.0, "temperature": 1.0}
_SETTLING_TIME_CONSTANTS = 20


@dataclass(frozen=True)
class ResidualMoments:
    """Of one group's mean-based residuals, in input counts, over its wholly valid rows."""

    rows: int
    mean: Floats
    covariance: Floats

    @property
    def sigma(self) -> float:
        return math.sqrt(max(0.0, float(np.trace(self.covariance))) / len(self.mean))


def residual_moments(log: TrainingLog, cutoff_Hz: float) -> tuple[list[ResidualMoments], list[str]]:
    """One pass over the log. Also gives warnings about the rows."""
    pack, spans = log.pack, channel_spans(log.pack)
    sums = [_Sums(len(group.channels)) for group in pack.groups]
    invalid_rows = np.zeros(spans[-1].stop, np.int64)
    for chunk in log.chunks():
        valid = valid_readings(chunk)
        whole = whole_groups(pack, valid)
        invalid_rows += (~valid[~whole.all(axis=1)]).sum(axis=0)
        for index, group_sums in enumerate(sums):
            readings, rows = chunk.readings(index), whole[:, index]
            group_sums.add((readings if rows.all() else readings[rows]).astype(np.float64))
    warnings = []
    for group, span, group_sums in zip(pack.groups, spans, sums, strict=True):
        worst = int(invalid_rows[span].argmax())
        cause = f"{group.channels[worst]} is invalid in {invalid_rows[span][worst]:,} of them"
        warnings += check_rows(group, group_sums.rows, log.rows, cause)
    if log.period_s == 0:
        raise BmsgenError("time stands still in the training rows. Check the log's time column.")
    settling_s = _SETTLING_TIME_CONSTANTS / (2 * math.pi * cutoff_Hz)
    if log.duration_s < settling_s:
        warnings.append(
            f"the training rows span only {log.duration_s:.0f} s, and the limits need at least "
            f"{settling_s:.0f} s to settle. Expect false alarms; the paper trains on a day."
        )
    return [group_sums.moments() for group_sums in sums], warnings


def check_rows(group: Group, usable: int, rows: int, cause: str) -> list[str]:
    needed = max(FEWEST_ROWS, 2 * len(group.channels))
    if rows < needed:
        raise BmsgenError(
            f"too few rows to train on: {rows}, and group {group.name} needs at least {needed}. "
            "Give a longer log, or widen --from and --until."
        )
    problem = f"only {usable:,} of {rows:,} rows have every reading of group {group.name} ({cause})"
    remedy = "Leave that channel out in pack.toml"
    if usable < needed:
        raise BmsgenError(f"{problem}, and training needs {needed}. {remedy}, or give other rows.")
    if usable < rows / 2:
        return [f"{problem}, and this method judges no others. {remedy}."]
    return []


class _Sums:
    """Sums of whole numbers, which are exact: neither chunk size nor BLAS can change them."""

    def __init__(self, channels: int) -> None:
        self.rows = 0
        self._origin = np.zeros(channels)
        self._sum = np.zeros(channels)
        self._products = np.zeros((channels, channels))

    def add(self, readings: Floats) -> None:
        if not len(readings):
            return
        readings -= readings[:, :1].copy()
        if not self.rows:
            self._origin = readings[0].copy()
        readings -= self._origin
        self.rows += len(readings)
        self._sum += np.ones(len(readings)) @ readings
        self._products += readings.T @ readings

    def moments(self) -> ResidualMoments:
        mean = self._sum / self.rows
        covariance = self._products / self.rows - np.outer(mean, mean)
        centring = np.eye(len(mean)) - 1 / len(mean)
        return ResidualMoments(
            self.rows, centring @ (mean + self._origin), centring @ covariance @ centring
        )


class SigmaFloor:
    """Replaces a zero deviation with the sensor's step, which is looked up only if needed."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._steps: dict[Signal, float] = {}

    def __call__(self, sigma: float, signal: Signal) -> float:
        if sigma > _NO_SIGMA:
            return max(sigma, LEAST_SIGMA)
        self._steps = self._steps or _sensor_steps(self._source)
        return self._steps[signal]


def _sensor_steps(source: Source) -> dict[Signal, float]:
    """The smallest change between two rows in any channel of each signal, in counts."""
    cells = len(source.pack.cells)
    smallest: dict[Signal, float] = {"voltage": math.inf, "temperature": math.inf}
    last_row = np.empty((0, cells + len(source.pack.probes)), np.float32)
    for chunk in source.chunks():
        readings = np.hstack([chunk.cells, chunk.probes], dtype=np.float32)
        readings[~valid_readings(chunk)] = np.nan
        changes = np.abs(np.diff(readings, axis=0, prepend=last_row))
        last_row = readings[-1:]
        for signal, part in zip(smallest, np.hsplit(changes, [cells]), strict=True):
            smallest[signal] = float(part[part > 0].min(initial=smallest[signal]))
    for signal, step in smallest.items():
        unit = source.pack.device.shown_per_count(signal)
        if step * unit > _COARSEST_STEP[signal]:
            smallest[signal] = _USUAL_STEP / unit
    return smallest
