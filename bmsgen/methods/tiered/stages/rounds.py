"""After a round's end: the pack's level, each channel's residual and allowance, and the current."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.methods.tiered.arithmetic import between
from bmsgen.methods.tiered.calibration import LOAD_STEPS
from bmsgen.methods.tiered.stages.input import (
    HOUR_MS,
    MOST_16,
    is_believed,
    is_current_lost,
    is_lost,
)
from bmsgen.methods.tiered.workspace import Part, Setting, Signal, Stages

ALLOWANCE_STEPS = 16  # In a count.


def round_weight_h(s: Setting, state: Stages) -> Floats:
    """A sample after a pause is no better evidence than any other."""
    most_ms = max(2 * float(s.fit.input.period_ms), s.k.ROUND_ms)
    return np.minimum(state.round.logged_h, s.a.over(most_ms, HOUR_MS))


def distrust_of(s: Setting, state: Stages) -> Floats:
    """Of the current, from 0 to one."""
    doubt = np.minimum(s.a.over(4 * state.input.current_doubt, s.fit.input.most_doubt), s.a.one)
    return np.where(is_current_lost(s, state), s.a.one, doubt)


def allowances(s: Setting, state: Stages) -> Floats:
    return state.input.allowance * (s.counts / ALLOWANCE_STEPS)


def stored_allowances(s: Setting, allowance: Floats) -> Floats:
    return np.minimum(s.a.down(allowance, s.counts / ALLOWANCE_STEPS), MOST_16)


def knee_depth(
    s: Setting, state: Stages, signal: Signal, level: Floats, residual: Floats
) -> Floats:
    """How far the pack, or a channel that is ahead of it, is or lately was beyond a knee."""
    fit, drop = s.fit.input, state.input.drop[:, signal.at]
    below = fit.low_knee[signal.index] - (level + np.minimum(drop, 0) + np.minimum(residual, 0))
    above = level + np.maximum(drop, 0) + np.maximum(residual, 0) - fit.high_knee[signal.index]
    depth = np.maximum(below, above)
    return np.maximum(s.a.bounded(depth), state.input.knee[:, signal.at])


def follow_readings(s: Setting, state: Stages, signal: Signal) -> tuple[Floats, Floats, Flags]:
    """Gives the round's level, the largest change of a residual, and whether any reading moved.
    Hands on each channel's distance from its trained place."""
    a, own, at, channels = s.a, state.input, signal.at, signal.channels
    work, hazard = state.work(channels), signal.shape.hazard
    believed, means = work == work, hazard * np.nan_to_num(work)
    elapsed_h = round_weight_h(s, state) + state.round.gap_h
    level = hazard * a.median(work)
    level = np.where(believed.any(axis=1, keepdims=True), level, own.round_level[:, at])
    gain = a.gain(elapsed_h, signal.smoothing_h)
    own.level[:, at] = a.towards(own.level[:, at], level, gain)
    own.load[:, at] = a.towards(
        own.load[:, at], own.warming if signal.index else own.round_load, gain
    )
    seen = np.hstack([level, np.where(believed, means, level)])
    own.lowest[:, signal.index], own.highest[:, signal.index] = seen.min(axis=1), seen.max(axis=1)
    surprise = a.bounded(means - level - own.residual[:, channels]) * believed
    # Cells that are read at different moments give a wild round now and then. So a residual moves
    # at a limited rate, unless the round before lay that way too.
    before = a.bounded(
        own.recent[:, channels] * signal.count - own.round_level[:, at] - own.residual[:, channels]
    )
    leeway = a.times(s.fit.input.move[signal.index], a.over(elapsed_h, s.k.TIME_PER_MOVE_h))
    step = between(surprise, np.minimum(before, 0) - leeway, np.maximum(before, 0) + leeway)
    own.residual[:, channels] = a.plus(own.residual[:, channels], step, gain)
    reach = np.max(own.residual[:, channels], axis=1, initial=0) - np.min(
        own.residual[:, channels], axis=1, initial=0
    )
    own.reach[:, signal.index] = a.bounded(reach)
    recent = between(s.in_counts(means, signal.count), 0, signal.shape.range)
    has_moved = (believed & (recent != own.recent[:, channels])).any(axis=1, keepdims=True)
    np.copyto(own.recent[:, channels], recent, where=believed)
    apart = a.bounded(own.residual[:, channels] - s.fit.input.offset[channels])
    state.hand_on(channels, apart, believed)
    return level, np.abs(surprise).max(axis=1, keepdims=True), has_moved


def set_allowances(s: Setting, state: Stages, logged_h: Floats, gap_h: Floats) -> None:
    """An allowance is raised by a gap, by the balancer and by a lost reading, and then fades."""
    a, fit, each = s.a, s.fit.input, s.of_channel
    is_bled = state.input.bled[:, s.cells.channels] != 0
    is_near = is_bled.any(axis=1, keepdims=True).repeat(len(each), axis=1)
    is_near[:, s.cells.channels] = is_bled | is_bled[:, s.before] | is_bled[:, s.after]
    kept = a.one - a.gain(logged_h, s.k.ALLOWANCE_FADE_h)
    faded, state.input.knee = a.times(allowances(s, state), kept), a.times(state.input.knee, kept)
    forgotten = a.times(fit.start[each], np.minimum(a.over(gap_h, s.k.FORGOTTEN_AFTER_h), a.one))
    raised = np.maximum(fit.balancing[each] * is_near, fit.start[each] * is_lost(s, state))
    state.input.allowance = stored_allowances(s, np.maximum(np.maximum(faded, forgotten), raised))


def count_moves(s: Setting, state: Stages, signal: Signal, place: Floats, drift: Floats) -> None:
    """A reading is frozen if it stands still while the pack moves several times."""
    own, move = state.input, s.fit.input.move[signal.index]
    mark = s.a.plus(own.mark[:, signal.at], move, drift)
    has_moved, still = np.abs(place - mark) > move, own.still[:, signal.channels]
    own.mark[:, signal.at] = np.where(has_moved, s.a.bounded(place), mark)
    still[:] = np.minimum(still + (has_moved & (still > 0)), s.k.FROZEN_MOVES)


def check_current(
    s: Setting, state: Stages, surprise: Floats, level_step: Floats, drop_step: Floats
) -> None:
    """The current is believed while the level answers its steps. Second differences leave out the
    slope of the curve."""
    k, own = s.k, state.input
    size = np.maximum(np.abs(level_step), np.abs(drop_step))
    before = np.maximum(np.abs(own.level_step), np.abs(own.drop_step))
    is_step = (own.steady_rounds == 2) & (size - 2 * before > s.fit.input.least_step + surprise)
    expected = np.abs(drop_step - own.drop_step)
    answer = np.where(drop_step > own.drop_step, -1, 1) * (level_step - own.level_step)
    least = s.a.times(expected, k.LEAST_ANSWER)
    is_answered = (answer > least) & (answer < s.a.times(expected, k.MOST_ANSWER))
    is_wrong = (np.abs(answer) > least) | (expected > k.UNMISSABLE_DROP_mV)
    less = np.maximum(own.current_doubt - 2, 0)
    more = np.minimum(own.current_doubt + 1, s.fit.input.most_doubt)
    np.copyto(
        own.current_doubt,
        np.where(is_answered, less, more),
        where=is_step & (is_answered | is_wrong),
    )
    own.is_current_refuted = own.current_doubt > (1 - own.is_current_refuted) * (
        s.fit.input.most_doubt // 2
    )
    own.steady_rounds = np.minimum(own.steady_rounds + 1, 2)
    own.level_step, own.drop_step = level_step, drop_step


def close_round(s: Setting, state: Stages) -> None:
    """Keeps what the sums hold, and hands on each channel's mean, times the hazard."""
    a, own, closed = s.a, state.input, state.round
    closed.logged_h, closed.gap_h, own.gap_h = (
        a.over(own.round_ms, HOUR_MS),
        own.gap_h,
        0 * own.gap_h,
    )
    closed.last_load = own.round_load
    own.round_load = a.times(own.load_sum, a.over(a.one / LOAD_STEPS, own.samples))
    for signal in s.signals:
        per_sample = signal.shape.hazard * a.over(signal.count, own.samples)
        means = a.times(own.sum[:, signal.channels], per_sample)
        state.hand_on(
            signal.channels, np.where(is_believed(s, state)[:, signal.channels], means, np.nan)
        )
    set_allowances(s, state, closed.logged_h, closed.gap_h)


def follow_signals(s: Setting, state: Stages) -> None:
    a, k, own, closed, per_load = s.a, s.k, state.input, state.round, s.fit.input.drop_per_load
    gain = a.gain(closed.logged_h + closed.gap_h, k.WARMING_h)
    own.warming = a.towards(own.warming, a.squared(own.round_load), gain)
    own.steady_rounds = own.steady_rounds * (closed.gap_h == 0)
    for signal in s.signals:
        level, surprise, has_moved = follow_readings(s, state, signal)
        drop = drift = 0 * level
        if signal is s.cells:
            drop, load_step = a.times(per_load, own.round_load), own.round_load - closed.last_load
            own.drop[:, signal.at] = a.times(per_load, own.load[:, signal.at])
            repeats = ~has_moved & (load_step == 0) & (np.abs(own.round_load) > k.LEAST_LOAD)
            drift = a.over(closed.logged_h, k.WARMING_h) * repeats
            level_step = a.bounded(level - own.round_level[:, signal.at])
            check_current(s, state, surprise, level_step, a.times(per_load, load_step))
        count_moves(s, state, signal, level - drop, drift)
        own.round_level[:, signal.at] = level
        own.knee[:, signal.at] = knee_depth(s, state, signal, own.level[:, signal.at], 0 * level)


def scatter_of(s: Setting, state: Stages, signal: Signal) -> Floats:
    """How far sound channels stray, going by the median size of what was handed on."""
    return s.a.times(s.a.median(np.abs(state.work(signal.channels))), s.k.SCATTER_WEIGHT)


def find_scatter(s: Setting, state: Stages, _: Part) -> None:
    state.input.scatter = np.hstack([scatter_of(s, state, signal) for signal in s.signals])
