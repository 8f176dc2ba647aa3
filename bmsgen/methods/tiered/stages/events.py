"""Gives each channel one status and one cause from what the stages say."""

from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.results import Cause, Status
from bmsgen.methods.tiered.calibration import READING_STEPS
from bmsgen.methods.tiered.constants import CAPACITY, DRAINED, LEAK, OFFSET, SOUND
from bmsgen.methods.tiered.fields import RUNAWAY
from bmsgen.methods.tiered.stages.input import is_fitted, is_lost
from bmsgen.methods.tiered.stages.ledger import judged_figures
from bmsgen.methods.tiered.workspace import Setting, Stages

CAUSE_OF_VERDICT = np.array(
    [
        Cause.UNKNOWN,
        Cause.LEAK,
        Cause.CAPACITY,
        Cause.RESISTANCE,
        Cause.SENSOR_OFFSET,
        Cause.UNKNOWN,
    ],
    np.float64,
)


class Findings(NamedTuple):
    status: Floats
    cause: Floats
    deviation: Floats
    size: Floats

    @property
    def extent(self) -> Floats:
        """What an acknowledged warning is compared by."""
        return np.abs(np.where(self.cause != Cause.UNKNOWN, self.size, self.deviation))


def lacking(s: Setting, capacity: Floats) -> Floats:
    """From how much further a cell goes on the same charge, to the share that it lacks."""
    return s.a.over(capacity, s.a.one + s.a.times(capacity, s.k.CAPACITY_UNIT_SHARE))


def verdict_figures(s: Setting, state: Stages) -> Floats:
    """For each cell, the figure that its verdict is about."""
    places = state.ledger.verdict.astype(int) % DRAINED
    return np.asarray(np.take_along_axis(judged_figures(s, state), places[None], axis=0)[0])


def ledger_causes(s: Setting, state: Stages, figure: Floats) -> Floats:
    """A cell that sinks quickly can pass for a large offset, so its sensor is not blamed. Nor is a
    figure a cause once it has fallen away, while its verdict runs out."""
    verdict = state.ledger.verdict.astype(int)
    has_fallen = 2 * figure < s.fit.ledger.least[verdict % DRAINED]
    is_doubtful = np.where(verdict == OFFSET, np.abs(figure) > s.k.LARGEST_OFFSET, has_fallen)
    return CAUSE_OF_VERDICT[np.where(is_doubtful, DRAINED, verdict)]


def gather(s: Setting, state: Stages) -> Findings:
    """The deviation comes from the quickest stage that names the channel."""
    own, alert, offset, cells = state.input, state.guard.alert, s.fit.input.offset, s.cells.channels
    status = np.maximum(alert, is_lost(s, state) * float(Status.SENSOR))
    deviation, cause, size = s.in_counts(own.residual - offset, s.counts), 0 * status, 0 * status
    if s.has_change:
        status = np.maximum(status, state.change.status)
        deviation = np.where(state.change.status != Status.OK, state.change.error, deviation)
    if s.has_ledger and state.ledger.verdict.any():
        verdict, figure = state.ledger.verdict.astype(int), verdict_figures(s, state)
        plain = s.a.times(
            np.where(verdict == CAPACITY, lacking(s, figure), figure),
            s.fit.ledger.size_units[verdict % DRAINED],
        )
        cause[:, cells] = ledger_causes(s, state, figure)
        is_known = cause[:, cells] != Cause.UNKNOWN
        size[:, cells] = s.a.times(plain, s.a.one / READING_STEPS) * is_known
        grade = np.where(
            (verdict == LEAK) & (figure > s.k.ALARMING_LEAK), Status.ALARM, Status.WARNING
        )
        status[:, cells] = np.maximum(status[:, cells], grade * (verdict != SOUND))
    deviation = deviation * (status >= Status.WARNING)
    at_once = own.last - s.in_counts(own.sample_level[:, s.of_channel] + offset, s.counts)
    return Findings(
        status,
        cause,
        s.as_int16(np.where(alert != Status.OK, at_once, deviation)),
        s.as_int16(size),
    )


def diagnose(s: Setting, state: Stages) -> Findings:
    """Beside a probe in trouble, a sense wire is no explanation to settle for."""
    status, cause, deviation, size = gather(s, state)
    is_named, cells = status >= Status.WARNING, s.cells.channels
    is_opposed = np.zeros_like(is_named[:, cells])
    # Cells that are back in their places may be opposite by chance, so it takes a clear move.
    least, own = s.in_counts(s.fit.input.move[0], s.cells.count), deviation[:, cells]
    for others in s.before, s.after:
        mismatch = np.maximum(3 * np.abs(own + deviation[:, others]), least)
        is_opposed |= is_named[:, others] & (mismatch < np.abs(own))
    found = (deviation > 0) * float(Cause.HEAT)
    found[:, cells] = (is_opposed & (state.guard.hottest < 0)) * float(Cause.SENSE_WIRE)
    found = np.where(status == RUNAWAY, Cause.RUNAWAY, found * is_named)
    status[~is_fitted(state)] = Status.OK
    return Findings(
        status, np.where(found, found, cause), deviation, np.where(found, deviation, size)
    )


def update_events(s: Setting, state: Stages) -> tuple[Floats, Findings]:
    """Gives each channel's status before, and what is found now. An acknowledged warning is hidden
    until it ends, grows by half, gets a new cause, becomes an alarm, or is the guard's."""
    own, found = state.events, diagnose(s, state)
    before, own.status, own.has_findings = (
        own.status,
        found.status,
        found.status.any(axis=1, keepdims=True),
    )
    is_no_worse = np.where(
        found.cause == own.acknowledged_cause,
        2 * found.extent <= 3 * own.acknowledged,
        found.cause == Cause.UNKNOWN,
    )
    own.acknowledged *= (
        is_no_worse & (found.status == Status.WARNING) & (state.guard.alert == Status.OK)
    )
    return before, found
