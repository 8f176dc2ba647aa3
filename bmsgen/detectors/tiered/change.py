"""The change tier's verdict: which errors begin an event, and which keep one going."""

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, Number, clamp
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.workspace import View, Workspace


def margin_of(w: Workspace, view: View) -> Number:
    """Out of 256. It is wider while little has been learned."""
    age = view.signal.age + 1
    scaled = view.limits.margin * (age + rules.YOUNG_TICKS)
    return w.arithmetic.quotient(scaled, age, 0, rules.LARGEST_MARGIN)


def _own_limits(w: Workspace, view: View) -> Array:
    """Bounded, or a failing channel would widen its own limit.

    Until a device has learned its pack, a channel that sits apart may swing by about as much.
    """
    a, signal = w.arithmetic, view.signal
    youth = max(rules.COMMISSIONED_TICKS - signal.age, rules.LEAST_YOUTH) * w.limits.any_pack
    apart = np.abs(a.down(view.slow, rules.FINE_TO_ERROR) - 16 * signal.origin)
    swings = a.part(np.minimum(apart, rules.LARGEST_ERROR), 2 * youth, 0)
    most = rules.MOST_SIGMAS * (signal.mean_sigma + 1) + swings
    own = rules.SIGMA_WEIGHT * np.minimum(a.down(view.sigma, rules.FINE_TO_ERROR), most)
    return np.asarray(own + swings)


def usual_limits(w: Workspace, view: View) -> Array:
    """Wider for a restless channel, and for all while the pack is restless."""
    a = w.arithmetic
    usual = _own_limits(w, view) + rules.SPREAD_WEIGHT * view.signal.spread
    limits = a.down(usual * margin_of(w, view), 8)
    return np.asarray(np.maximum(limits, view.limits.least_limit))


def judge(w: Workspace, view: View) -> None:
    # A load takes the pack's voltage back from a knee, but not its charge.
    fading = w.arithmetic.part(view.signal.knee, w.pack.ticks << (16 - rules.KNEE_BITS), 0)
    view.signal.knee = max(view.signal.knee - fading, view.knee_depth(0).item())
    is_named, is_sound = view.is_named, view.doubt_ms == 0
    view.timer -= np.minimum(view.timer, w.pack.ticks) * (is_named | (view.state == State.EXCUSED))
    _judge_unnamed(w, view, ~is_named & is_sound)
    if is_named.any():
        _judge_named(w, view, is_named)


def _judge_unnamed(w: Workspace, view: View, channels: Flags) -> None:
    a, limits, sizes = w.arithmetic, view.limits, np.abs(view.error)
    is_excused, is_quiet = view.state == State.EXCUSED, view.state == State.QUIET
    is_peer = channels & (view.state <= State.SUSPECT)
    warmth = limits.warmth if w.pack.warm else 0
    allowances = a.down(view.knee_allowances(), rules.FINE_TO_ERROR) + warmth
    without_peers = 0 if view.signal.has_peers else rules.LARGEST_ERROR
    # A new baseline takes up only so much, unless the firmware has asked for one.
    is_due = (view.timer == 0) & (view.peak < rules.LARGEST_ERROR)
    most = np.where(is_due, a.down(limits.far, rules.FINE_TO_ERROR + 1), rules.LARGEST_ERROR)
    allowances += np.where(is_excused, np.minimum(view.peak, most), without_peers)
    limit = usual_limits(w, view) + allowances
    is_over = channels & (sizes > limit)

    # A fault too faint for that limit shows in that its channel drifts alone.
    totals = view.error + view.drift
    runner_up = np.sort(np.append(np.abs(totals[is_peer]), (0, 0)))[-2]
    faint = np.maximum(a.down(3 * runner_up, 1) + _own_limits(w, view), limits.faint) + allowances
    was_bled = view.kind.is_voltage and w.pack.warm > 0
    is_alone = is_peer & (view.kind.hazard * totals > faint + view.limits.least_limit * was_bled)

    found = is_over | is_alone
    view.react(channels & ~found, Finding.CALM)
    if found.any():
        is_unsure = is_quiet & (sizes <= rules.SURE_LIMITS * limit)
        if view.kind.is_voltage:
            is_unsure |= _is_bleed_wiring(w, view, is_peer)
        view.react(found & is_unsure, Finding.DOUBT)
        view.react(found & ~is_unsure, Finding.OVER)
        view.drift[is_over & ~is_alone & ~is_unsure] = 0
    settled = channels & is_excused & ~found & (view.timer == 0) & (not view.is_past_knee)
    if settled.any():
        view.slow[settled] = clamp(view.slow + 16 * view.error, rules.LARGEST_FINE)[settled]
        view.drift[settled] = 0
        view.react(settled, Finding.EXPIRED)


def _is_bleed_wiring(w: Workspace, view: View, is_peer: Flags) -> Flags:
    """Bleeding that is not flagged shows through the sense wires: a cell reads low, and its
    neighbours high. A cell at the end of a module may have no such neighbour.

    Two cells that are equal and opposite, in an otherwise calm pack, are a bad sense wire instead.
    """
    sizes = np.abs(view.error)
    padded, against = np.pad(view.error, 1), np.where(view.error < 0, 1, -1)
    mirrors = np.maximum(padded[:-2] * against, padded[2:] * against)
    both = mirrors + np.maximum(np.minimum(padded[:-2] * against, padded[2:] * against), 0)
    is_mirrored = (5 * both >= 2 * sizes) & (3 * mirrors > view.limits.least_limit)
    is_large = is_peer & (3 * sizes > (sizes * is_peer).max())
    is_crowd = np.count_nonzero(is_large) > 2 and bool((is_large & is_mirrored).any())
    is_crowd = is_crowd and 3 * (sizes * is_peer).max() > view.limits.least_limit
    is_equal = 3 * np.abs(mirrors - sizes) < sizes
    wiring: Flags = is_mirrored & ~is_equal
    return is_mirrored | w.is_module_edge if is_crowd else wiring


def _judge_named(w: Workspace, view: View, channels: Flags) -> None:
    """An event lasts until its size falls to half of what it was lately, or fades away."""
    a, limits = w.arithmetic, view.limits
    sizes = np.minimum(np.abs(view.error + view.drift), rules.LARGEST_ERROR)
    fading = a.part(view.peak, w.pack.ticks << (16 - rules.PEAK_BITS), w.pack.round_dither)
    view.peak[channels] = np.maximum(view.peak - fading, sizes)[channels]
    view.react(channels & (view.doubt_ms != 0), Finding.DOUBT)
    channels = channels & (view.doubt_ms == 0)
    is_grave = channels & (sizes >= limits.alarm)
    lasts = channels & (2 * sizes > np.maximum(view.peak, limits.faint))
    ends = channels & ~is_grave & ~lasts & (view.timer == 0)
    view.react(lasts, Finding.OVER)
    view.react(is_grave, Finding.GRAVE)
    view.react(ends, Finding.EXPIRED)
    view.peak[ends] = sizes[ends]
