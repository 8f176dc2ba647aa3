"""Names a reading that jumps, lies far from its peers or passes the ceiling; latches a runaway."""

from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import Status
from bmsgen.methods.tiered.arithmetic import Number, between
from bmsgen.methods.tiered.fields import RUNAWAY
from bmsgen.methods.tiered.scale import LARGEST
from bmsgen.methods.tiered.stages.input import MOST_16, Sweep
from bmsgen.methods.tiered.stages.rounds import allowances, knee_depth
from bmsgen.methods.tiered.workspace import Setting, Signal, Stages


class Trouble(NamedTuple):
    worst: Floats  # Of the readings that stay over a limit, the worst, times the hazard.
    has_alarm: Flags
    has_sign: Flags  # An alarm, or a few readings beyond the valid range.


def grade(s: Setting, state: Stages, signal: Signal, readings: Floats) -> tuple[Floats, Flags]:
    """The status that each reading deserves if it lasts, and whether it has jumped."""
    a, own, channels, hazard = s.a, state.input, signal.channels, signal.shape.hazard
    level, jump = own.sample_level[:, signal.at], s.fit.guard.jump[signal.index]
    apart = readings - level
    unusual = apart - s.fit.input.offset[channels]
    distance, alert = np.maximum(unusual, hazard * unusual), state.guard.alert[:, channels]
    # A status that the channel has is held while a third more than its distance would give it.
    hold = a.times(distance, s.k.THIRD) * (alert != Status.OK)
    excuse = own.scatter[:, signal.at] + allowances(s, state)[:, channels]

    def is_far(size: Floats, lead: Floats, weight: float) -> Flags:
        whole = excuse + a.times(knee_depth(s, state, signal, level, lead), weight)
        return np.asarray(size > s.fit.guard.far[signal.index] + np.minimum(whole, signal.ceiling))

    has_jumped = hazard * (apart - own.residual[:, channels]) > jump
    has_jumped &= hazard * (readings - own.recent[:, channels] * signal.count) > a.down(jump, 4)
    # A cell that has merely reached the low knee before the pack is no more than a warning.
    is_over = is_far(distance + hold, np.maximum(apart, 0), s.k.KNEE_LEAD)
    is_over |= hazard * apart + np.maximum(hold, 0) >= signal.ceiling
    is_alarm = has_jumped | is_far(distance + hold * (alert >= Status.ALARM), apart, a.one)
    return np.where(is_alarm, Status.ALARM, is_over * float(Status.WARNING)), has_jumped


def run_timers(
    timer: Floats,
    alert: Floats,
    status: Floats,
    rise: Number,
    fade: Number,
    has_changed: Flags,
) -> tuple[Floats, Floats]:
    """Only a reading that changes starts a timer, so a frozen one is left to the input stage. A
    named channel is held for twice the time to confirm, so that the change stage can take over."""
    fade = np.where(alert != Status.OK, (fade + 1) // 2, fade)
    timer = np.where(
        status == Status.OK, timer - fade, np.where(timer != 0, timer + rise, has_changed)
    )
    alert = np.where(timer >= MOST_16, np.maximum(alert, status), alert)
    return between(timer, 0, MOST_16), alert * ((timer > 0) | (alert == RUNAWAY))


def watch_signal(s: Setting, state: Stages, signal: Signal, sweep: Sweep) -> Trouble:
    """A reading beyond the valid range is a broken sensor's, unless the channel was already
    leaving, or both signals show trouble."""
    k, own, channels, hazard = s.k, state.guard, signal.channels, signal.shape.hazard
    raw, timer, alert = sweep.readings[:, channels], own.timer[:, channels], own.alert[:, channels]
    counts = between(raw, 0, signal.shape.range)
    is_beyond = (hazard * (raw - counts) > 0) & ~sweep.is_flagged[:, channels]
    is_heeded = is_beyond & (timer + own.are_both_troubled != 0)
    np.copyto(state.input.last[:, channels], counts, where=is_heeded)  # For its deviation.
    status, has_jumped = grade(s, state, signal, counts * signal.count)
    status *= is_heeded | sweep.is_valid[:, channels]

    def share_of(step_ms: Floats, confirm_ms: int) -> Floats:
        return s.a.over(step_ms * ((MOST_16 + 1) / s.a.one), confirm_ms + s.fit.guard.held_ms)

    rise = np.where(
        has_jumped,
        share_of(sweep.step_ms, k.CONFIRM_JUMP_ms),
        share_of(sweep.step_ms, k.CONFIRM_FAR_ms) + 1,
    )
    fade = share_of(np.minimum(sweep.step_ms, k.LONGEST_COUNTED_ms), k.CONFIRM_FAR_ms) + 1
    has_changed = is_heeded | (state.input.still[:, channels] == 0)
    timer[:], alert[:] = run_timers(timer, alert, status, rise, fade, has_changed)
    is_over, leavers = (status != Status.OK) & (timer > 1), is_beyond.sum(axis=1, keepdims=True)
    worst = np.max(
        hazard * counts * signal.count, axis=1, where=is_over, initial=-LARGEST, keepdims=True
    )
    has_alarm = (is_over & (alert >= Status.ALARM)).any(axis=1, keepdims=True)
    return Trouble(worst, has_alarm, has_alarm | ((leavers > 0) & (leavers <= k.LONE_LEAVERS)))


def time_rise(s: Setting, state: Stages, hottest: Floats, step_ms: Floats) -> None:
    """A rise is timed between changes of the reading, as some monitors refresh probes slowly."""
    k, own = s.k, state.guard
    since_ms, has_changed = np.minimum(own.unchanged_ms + step_ms, LARGEST), hottest != own.hottest
    least = s.a.times(k.RISE_PER_SECOND_degC, s.a.over(since_ms, 1000))
    is_quick = (own.hottest >= 0) & (hottest - own.hottest >= least)
    counted_ms = np.where(is_quick, np.minimum(since_ms, k.LONGEST_RISE_STEP_ms), -since_ms)
    rise_ms = np.where(
        has_changed, between(own.rise_ms + counted_ms, 0, 2 * k.CONFIRM_RISE_ms), own.rise_ms
    )
    own.rise_ms, own.hottest, own.unchanged_ms = (
        rise_ms * (hottest >= 0),
        hottest,
        since_ms * ~has_changed,
    )


def watch_pack(s: Setting, state: Stages, sweep: Sweep) -> None:
    """Any two of three signs latch every alarm: heat, a quick rise, and a collapsed cell."""
    own = state.guard
    cells, *others = [watch_signal(s, state, signal, sweep) for signal in s.signals]
    own.is_busy = (own.timer + own.alert).any(axis=1, keepdims=True)
    for probes in others:
        time_rise(s, state, probes.worst, sweep.step_ms)
        collapsed = s.a.times(state.input.sample_level[:, s.cells.at], s.k.COLLAPSED)
        signs = (-cells.worst < collapsed).astype(int)
        signs += probes.worst > s.fit.guard.hot[s.probes.index]
        signs += own.rise_ms >= s.k.CONFIRM_RISE_ms
        own.are_both_troubled = cells.has_sign & probes.has_sign
        own.alert[probes.has_alarm & (signs >= 2) & (own.alert == Status.ALARM)] = RUNAWAY
