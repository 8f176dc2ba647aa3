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

    A channel that has moved away from its trained place may swing by a part of that, and by more
    until a device has learned its pack.
    """
    a, signal = w.arithmetic, view.signal
    left = (rules.COMMISSIONED_TICKS - signal.age) * w.limits.any_pack
    share = max(left * ((1 << 15) // rules.COMMISSIONED_TICKS), rules.LEAST_SWING)
    apart = np.abs(a.down(view.slow - view.offset, rules.FINE_TO_ERROR) - 16 * signal.origin)
    swings = a.part((apart - view.limits.least_limit).clip(0, rules.LARGEST_ERROR), share, 0)
    most = rules.MOST_SIGMAS * (signal.mean_sigma + 1) + swings
    own = rules.SIGMA_WEIGHT * np.minimum(a.down(view.sigma, rules.FINE_TO_ERROR), most)
    return np.asarray(own + swings)


def usual_limits(w: Workspace, view: View, halvings: Number = 0) -> Array:
    """Wider for a restless channel, and for all while the pack is restless."""
    a = w.arithmetic
    usual = _own_limits(w, view) + rules.SPREAD_WEIGHT * view.signal.spread
    limits = a.down(usual * a.down(margin_of(w, view), halvings), 8)
    return np.asarray(np.maximum(limits, view.limits.least_limit))


def judge(w: Workspace, view: View) -> None:
    # A load takes the pack's voltage back from a knee, but not its charge.
    fading = w.arithmetic.part(view.signal.knee, w.pack.ticks << (16 - rules.KNEE_BITS), 0xFFFF)
    view.signal.knee = max(view.signal.knee - fading, view.knee_depth(0).item())
    is_named, is_sound = view.is_named, view.doubt_ms == 0
    view.timer -= np.minimum(view.timer, w.pack.ticks) * (is_named | (view.state == State.EXCUSED))
    _judge_unnamed(w, view, ~is_named & is_sound)
    if is_named.any():
        _judge_named(w, view, is_named)


def _half_far(w: Workspace, view: View) -> Number:
    return w.arithmetic.down(view.limits.far_limit, rules.FINE_TO_ERROR + 1)


def _allowances(w: Workspace, view: View) -> Array:
    """What knees, balancing and excuses add to each channel's limits."""
    a, limits = w.arithmetic, view.limits
    allowances = a.down(view.knee_allowances(), rules.FINE_TO_ERROR)
    allowances += limits.warmth if w.pack.warm else 0
    without_peers = 0 if view.signal.has_peers else rules.LARGEST_ERROR
    # A new baseline takes up only so much, unless the firmware has asked for one.
    is_due = (view.timer == 0) & (view.peak < rules.LARGEST_ERROR)
    most = np.where(is_due, _half_far(w, view), rules.LARGEST_ERROR)
    is_excused = view.state == State.EXCUSED
    return np.asarray(allowances + np.where(is_excused, np.minimum(view.peak, most), without_peers))


def _drifts_alone(w: Workspace, view: View, is_peer: Flags, allowances: Array) -> Flags:
    """This shows a fault that is too faint for the usual limit."""
    a, limits, totals = w.arithmetic, view.limits, view.error + view.drift
    runner_up = np.sort(np.append(np.abs(totals[is_peer]), (0, 0)))[-2]
    faint = a.down(3 * runner_up, 1) + _own_limits(w, view)
    if not view.kind.is_voltage:  # Several probes that heat together would hide each other.
        faint = np.minimum(faint, _half_far(w, view))
    faint = np.maximum(faint, limits.faint) + allowances
    was_bled = view.kind.is_voltage and w.pack.warm > 0
    is_alone: Flags = is_peer & (view.kind.hazard * totals > faint + limits.least_limit * was_bled)
    return is_alone


def _judge_unnamed(w: Workspace, view: View, channels: Flags) -> None:
    """A jolt halves the usual limit, for as long as the filter is on its way there."""
    a, sizes, allowances = w.arithmetic, np.abs(view.error), _allowances(w, view)
    is_quiet, is_peer = view.state == State.QUIET, channels & (view.state <= State.SUSPECT)
    is_jolted = (view.state == State.SUSPECT) & (view.timer != 0)
    limit = usual_limits(w, view, 1 * is_jolted) + allowances
    is_alone = _drifts_alone(w, view, is_peer, allowances)
    found = (channels & (sizes > limit)) | is_alone
    is_wiring = np.zeros_like(found)
    if view.kind.is_voltage and found.any():
        is_wiring = found & _is_bleed_wiring(w, view, is_peer)

    _settle(view, channels & ~found)
    if is_jolted.any():
        coming = a.down(view.last * 256 - view.signal.level - view.fast, rules.FINE_TO_ERROR)
        channels = channels & ~(is_jolted & (np.abs(view.error + coming) > limit))
    view.react(channels & ~found, Finding.CALM)
    if found.any():
        is_unsure = is_wiring | (is_quiet & (sizes <= rules.SURE_LIMITS * limit))
        view.react(found & is_unsure, Finding.DOUBT)
        view.react(found & ~is_unsure, Finding.OVER)
        view.drift[found & ~is_alone & ~is_unsure] = 0
    is_bled = is_wiring & ~is_quiet & (view.error < 0)
    if is_bled.any():
        # It is excused as if it were flagged, but only for a part of what it has shown.
        view.react(is_bled, Finding.EXCUSE)
        np.maximum(view.peak, a.down(sizes, 2) * is_bled, out=view.peak)
        w.pack.warm = rules.WARM_TICKS


def _settle(view: View, channels: Flags) -> None:
    """An excuse ends with a new baseline. The fullest cell comes down from a knee after the pack
    does, so a large error waits until the knee has faded to a sixteenth of the least limit."""
    settled = channels & (view.state == State.EXCUSED) & (view.timer == 0)
    if settled.any() and not view.is_past_knee:
        least = view.limits.least_limit
        settled &= (np.abs(view.error) <= least) | (view.signal.knee <= least)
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
    least = min(view.limits.least_limit, view.limits.faint)
    is_mirrored = (5 * both >= 2 * sizes) & (3 * mirrors > least)
    # Cells that were excused for it still count, but not those with the larger excuse of a flag.
    counts = (view.state <= State.EXCUSED) & (view.doubt_ms == 0) & (view.peak < _half_far(w, view))
    is_large = counts & (3 * sizes > (sizes * is_peer).max())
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
    knees = a.down(view.knee_allowances(), rules.FINE_TO_ERROR)
    is_grave = channels & (sizes - knees >= limits.alarm)
    lasts = channels & (2 * sizes > np.maximum(view.peak, limits.faint))
    ends = channels & ~is_grave & ~lasts & (view.timer == 0)
    view.react(lasts, Finding.OVER)
    view.react(is_grave, Finding.GRAVE)
    view.react(ends, Finding.EXPIRED)
    view.peak[ends] = sizes[ends]
