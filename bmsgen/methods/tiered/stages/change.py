"""Names a channel that has left its baseline in a way that no pattern of the pack explains."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import SCORE_LIMIT, Status, Tier
from bmsgen.methods.tiered.arithmetic import clamp
from bmsgen.methods.tiered.calibration import WEIGHT_STEPS
from bmsgen.methods.tiered.scale import ONE
from bmsgen.methods.tiered.stages.input import MOST_16, is_believed
from bmsgen.methods.tiered.stages.rounds import (
    allowances,
    distrust_of,
    knee_depth,
    round_weight_h,
    scatter_of,
)
from bmsgen.methods.tiered.workspace import Part, Setting, Signal, Stages

Trace = dict[str, Floats]  # By the names of `TRACED`, [rows, channels] in mV or °C.

FEWEST_IN_MODULE = 3
TOO_WIDE = MOST_16 + 1  # It is added to the score of a channel whose limit is too wide to judge by.
# The limit is the root of the sum of the squares of the terms after it.
TRACED = ("error", "limit", "floor", "scatter", "peers", "predicted", "unseen", "allowance", "knee")


def _weights(s: Setting, signal: Signal) -> Floats:
    """[component, channel]"""
    stored = s.fit.change.weights[signal.channels, : signal.shape.components]
    return stored.T * (s.a.one / WEIGHT_STEPS)


def predict(s: Setting, state: Stages, _: Part) -> None:
    """Hands on what the baseline and the patterns do not explain."""
    a, fit, own = s.a, s.fit.change, state.change
    for signal in s.signals:
        channels = signal.channels
        rise = state.input.level[:, signal.at] - s.fit.input.usual_level[signal.index]
        load = a.times(state.input.load[:, signal.at], a.one - distrust_of(s, state))
        known = a.times(fit.per_level[channels], rise) + a.times(fit.per_load[channels], load)
        rest = a.bounded(state.input.residual[:, channels] - own.baseline[:, channels] - known)
        for component, weight in enumerate(_weights(s, signal)):
            rest = a.plus(rest, -own.strengths[:, signal.index, component, None], weight)
        state.hand_on(channels, np.where(is_believed(s, state)[:, channels], rest, np.nan))


def take_off_modules(s: Setting, state: Stages, _: Part) -> None:
    """Hands on the errors. Modules differ by themselves, as when their fans switch in turn."""
    a = s.a
    for signal in s.signals:
        rest, most = state.work(signal.channels), s.fit.change.module[signal.index]
        # If exactly half of the channels fail, the median is one of the sound half.
        middle = a.ranked(rest, a.one / 2 + a.one / ONE * (signal.shape.hazard < 0))
        for group in signal.groups.values():
            is_module = group.stop - group.start >= FEWEST_IN_MODULE
            shift = clamp(a.median(rest[:, group]) - middle, most) if is_module else 0
            rest[:, group] = a.bounded(rest[:, group] - middle - shift)
        state.hand_on(signal.channels, rest)


def compare_peers(s: Setting, state: Stages, _: Part) -> None:
    """Finds the part of the limit that is the same for all channels."""
    a, k, own = s.a, s.k, state.change
    for signal in s.signals:
        floor, sizes = s.fit.change.floor[signal.index], np.abs(state.work(signal.channels))
        own.clip[:, signal.at] = clip = a.combined(floor, scatter_of(s, state, signal))
        peers = a.times(a.ranked(sizes, k.PEERS_SHARE), k.PEERS_WEIGHT)
        # The cap keeps large faults in many channels from hiding each other.
        own.common[:, signal.at] = a.combined(floor, np.minimum(peers, a.times(clip, k.PEERS_CAP)))


def _limit(s: Setting, state: Stages, signal: Signal, error: Floats, predicted: Floats) -> Trace:
    """With its terms. A pattern may excuse a channel, but never accuses one that has not moved."""
    a, k, fit, channels = s.a, s.k, s.fit.change, signal.channels
    margin, common = s.fit.input.margin[signal.index], state.change.common[:, signal.at]
    is_against = (predicted < 0) != (error < 0)
    unsure = np.where(is_against, predicted, a.times(predicted, k.PREDICTED_WEIGHT))
    unseen = a.times(fit.per_load[channels], a.times(distrust_of(s, state), k.UNSEEN_LOAD))
    usual = a.times(state.change.sigma[:, channels], k.SIGMA_WEIGHT)
    allowance, level = allowances(s, state)[:, channels], state.input.level[:, signal.at]
    depth = knee_depth(s, state, signal, level, state.input.residual[:, channels])
    knee = a.times(depth, k.KNEE_WEIGHT)
    limit = a.times(a.combined(a.combined(a.combined(unsure, unseen), usual), common), margin)
    limit = a.combined(a.combined(limit, allowance), knee)

    floor = fit.floor[signal.index]
    peers = np.sqrt(np.maximum(common**2 - floor**2, 0))
    scaled = (np.abs(each) * margin / a.one for each in (floor, usual, peers, unsure, unseen))
    return dict(zip(TRACED, (error, limit, *scaled, allowance, knee), strict=True))


def _judge(s: Setting, state: Stages, signal: Signal, found: Trace, is_due: Flags) -> None:
    """Hands on each channel's score."""
    a, own, channels, alarm = s.a, state.change, signal.channels, s.fit.change.alarm[signal.index]
    error, limit, status = found["error"], found["limit"], own.status[:, channels]
    ratio, believed = a.over(np.abs(error), limit), ~np.isnan(state.work(channels))
    weight_s = a.times(round_weight_h(s, state), 3600)
    chart_s, is_named = s.judge(own.chart_s[:, channels], status != Status.OK, ratio, weight_s)
    grade = np.where(
        np.abs(error) > alarm + 2 * limit, Status.ALARM, np.maximum(status, Status.WARNING)
    )
    np.copyto(status, grade * (is_named & believed), where=is_due)
    np.copyto(own.chart_s[:, channels], chart_s * believed, where=is_due)
    counts = s.as_int16(s.in_counts(error, signal.count))
    np.copyto(own.error[:, channels], counts, where=is_due & believed)
    score = np.minimum(a.down(ratio, a.one / SCORE_LIMIT), MOST_16) + TOO_WIDE * (limit > 2 * alarm)
    state.hand_on(channels, score, is_due & believed)


def _learn(
    s: Setting, state: Stages, signal: Signal, found: Trace, predicted: Floats, is_due: Flags
) -> None:
    """What happens beyond a knee teaches little. What an allowance excuses is taken up quickly."""
    a, k, own, channels, logged_h = s.a, s.k, state.change, signal.channels, state.round.logged_h
    error, limit, is_calm = found["error"], found["limit"], own.chart_s[:, channels] == 0
    trust, clipped = a.one - a.squared(a.over(found["knee"], limit)), clamp(error, limit)
    learning = a.times(a.gain(logged_h, k.BASELINE_h), trust)
    share = a.squared(a.over(found["allowance"], limit)) * is_calm
    excused, settling = a.times(clipped, a.times(share, trust)), a.gain(logged_h, k.SETTLING_h)
    baseline, sigma = own.baseline[:, channels], own.sigma[:, channels]
    step = a.times(clipped + predicted, learning) + a.times(excused, settling)
    learned = a.towards(sigma, np.abs(clipped - excused), learning)
    np.copyto(baseline, a.bounded(baseline + step), where=is_due)
    np.copyto(sigma, np.maximum(learned, a.times(np.abs(excused), k.EXCUSED_SIGMA)), where=is_due)

    # One pass of a robust fit, in which a channel under suspicion has no say.
    say = a.times(clamp(error, own.clip[:, signal.at]), trust) * (is_calm & is_due)
    strengths = own.strengths[:, signal.index]
    for component, weight in enumerate(_weights(s, signal)):
        strengths[:, component] = a.summed(strengths[:, component], a.times(say, weight))


def judge_changes(s: Setting, state: Stages, part: Part, trace: Trace | None) -> None:
    """The first turn traces every channel."""
    for signal in s.signals:
        channels = signal.channels
        work, is_due = state.work(channels), part.of(len(s.of_channel))[:, channels]
        if not (is_due.any() or trace):
            continue
        error, is_judged = np.nan_to_num(work), is_due & (work == work)
        move = state.input.residual[:, channels] - state.change.baseline[:, channels]
        predicted = s.a.bounded(move - error)
        found = _limit(s, state, signal, error, predicted)
        _judge(s, state, signal, found, is_due)
        _learn(s, state, signal, found, predicted, is_judged)
        for name, traced in (trace or {}).items():
            shown = found[name] / s.scale.unit(signal.shape)
            traced[state.rows, channels] = np.where(
                (work == work) & (part.first <= 0)[:, None], shown, np.nan
            )


def score_groups(s: Setting, state: Stages, _: Part) -> None:
    work, firsts = state.work(slice(None)), [span.start for span in s.spans]
    largest = np.fmax.reduceat(work, firsts, axis=1)
    state.change.score = np.maximum.reduceat(np.abs(np.nan_to_num(work)) % TOO_WIDE, firsts, axis=1)
    state.change.tier = int(Tier.CHANGE) * ((largest >= 0) & (largest < TOO_WIDE))
