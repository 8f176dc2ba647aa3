"""Scores one replay of a fault against the replay of the same rows without it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.causes import CAUSE_NAMES
from bmsgen.detectors.channels import Integers
from bmsgen.detectors.facts import CauseName
from bmsgen.detectors.results import Cause, Results, is_anomaly, is_detailed
from bmsgen.evaluation.results import Score
from bmsgen.events.bits import has_bit
from bmsgen.simulation.history import find_gaps
from bmsgen.simulation.recurrence import Floats, running_total

Mask = NDArray[np.bool_]
NOT_NAMED = -1


@dataclass(frozen=True)
class Truth:
    """Where and when the fault is."""

    channels: dict[int, list[int]]  # By the index of each group that it can show in.
    first_row: int
    stop_row: int  # The first row after it.
    clock_s: Floats  # From `logged_clock_s`.


def logged_clock_s(time_ms: NDArray[np.int64]) -> Floats:
    """The logged time at each row and after the last. A gap counts as one usual period."""
    step_s = np.diff(time_ms) / 1000
    gaps = find_gaps(step_s)
    moving = step_s[~gaps & (step_s > 0)]
    usual_s = float(np.median(moving)) if len(moving) else 1.0
    return running_total(np.append(np.where(gaps, usual_s, step_s), usual_s))


def score(faulty: Results, healthy: Results, truth: Truth) -> tuple[Score, Score]:
    """The literal score and the strict one."""

    def names(field: str) -> Mask:
        return np.stack([np.isin(faulty[field][:, g], own) for g, own in truth.channels.items()])

    def has_any_bit(group: int, places: list[int]) -> Mask:
        bitmaps = faulty["named"][:, group]
        return np.asarray(np.any([has_bit(bitmaps, place) for place in places], axis=0))

    alarm = np.stack([is_anomaly(faulty[:, group]) for group in truth.channels])
    own_alarm = alarm & ~np.stack([is_anomaly(healthy[:, group]) for group in truth.channels])
    traced = names("channel")
    if is_detailed(faulty):
        named = own_alarm & np.stack([has_any_bit(*each) for each in truth.channels.items()])
    else:
        named = own_alarm & (traced | names("second_channel"))

    after = slice(truth.stop_row, None)
    lingering = np.logical_and.accumulate(alarm[:, after], axis=1)
    # An alarm that returns and names the channel is still the fault's doing.
    lingering_strictly = (lingering & own_alarm[:, after]) | named[:, after]
    return (
        _score(alarm, alarm, traced, lingering, truth),
        _score(named, own_alarm, traced, lingering_strictly, truth),
    )


def held_causes(results: Results, place: int) -> Integers:
    """One channel's cause in each row. It is unknown in rows that report other channels."""
    held = np.where(has_bit(results["named"], place), Cause.UNKNOWN, NOT_NAMED)
    for rank in "", "second_":
        np.copyto(
            held, results[f"{rank}cause"], where=(results[f"{rank}channel"] == place) & (held >= 0)
        )
    return held


def last_cause(held: Integers) -> CauseName | None:
    """The last known one, if there is any. None if the channel was never named."""
    if (held == NOT_NAMED).all():
        return None
    return CAUSE_NAMES[int(np.append(Cause.UNKNOWN, held[held > Cause.UNKNOWN])[-1])]


def reported_cause(faulty: Results, truth: Truth) -> CauseName:
    """Of a fault that is found: its cell's cause, or failing that, its probe's."""
    during = faulty[truth.first_row : truth.stop_row]
    causes = (
        last_cause(held_causes(during[:, group], place))
        for group, places in truth.channels.items()
        for place in places
    )
    return next((cause for cause in causes if cause and cause != "unknown"), "unknown")


def _score(hits: Mask, judged: Mask, traced: Mask, lingering: Mask, truth: Truth) -> Score:
    """Masks are [groups, rows]. Tracing is judged on the alarms in `judged`."""
    clock_s, first_row, stop_row = truth.clock_s, truth.first_row, truth.stop_row
    during = slice(first_row, stop_row)
    fault_s = float(clock_s[stop_row] - clock_s[first_row])
    found = np.asarray(hits[:, during].any(axis=0))
    if not found.any():
        return Score(fault_s)
    delay = int(found.argmax())
    recovery_s = None
    if lingering.size:
        last = np.flatnonzero(lingering.any(axis=0)).max(initial=-1)
        recovery_s = float(clock_s[stop_row + last + 1] - clock_s[stop_row])
    return Score(
        fault_s,
        detection_s=float(clock_s[first_row + delay] - clock_s[first_row]),
        false_negative_share=1 - float(found[delay:].mean()),
        tracing_share=float(traced[:, during][judged[:, during]].mean()),
        recovery_s=recovery_s,
    )
