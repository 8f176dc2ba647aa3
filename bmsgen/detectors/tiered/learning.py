"""What the device learns as it runs: baselines, sigmas, and the pack's principal components."""

import numpy as np

from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, Number, clamp
from bmsgen.detectors.tiered.change import usual_limits
from bmsgen.detectors.tiered.prediction import predicted
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.workspace import View, Workspace


def plan_lesson(w: Workspace, step_ms: int) -> None:
    """Learning is dear, and errors change little from round to round. So at short periods, one
    round learns for several ticks. From a period of 6 s on, every round does.
    """
    ticks = w.pack.untaught + w.pack.ticks
    is_due = ticks + (step_ms >> 11) >= rules.LESSON_TICKS
    w.pack.lesson, w.pack.untaught = (ticks, 0) if is_due else (0, ticks)


def _has_lesson(w: Workspace, view: View) -> bool:
    """Without peers, there is nothing to learn from."""
    return bool(w.pack.lesson and view.signal.has_peers and not view.is_past_knee)


def _is_warmed(w: Workspace, view: View) -> bool:
    """The heat of bleed resistors is no pattern. That matters where the probes are fine enough to
    show it, and once they have learned their own."""
    shows = view.limits.warmth > view.limits.least_limit
    return bool(w.pack.warm and shows and view.signal.age >= 1 << rules.PATTERN_BITS)


def _gain(w: Workspace, view: View, bits: int) -> Number:
    """While the signal is younger than the time constant, this makes a plain mean."""
    ticks, most = w.pack.lesson, rules.LARGEST_LEARNING_GAIN
    return max(ticks << (16 - bits), w.arithmetic.quotient(ticks, view.signal.age + 1, 16, most))


def _believed_errors(w: Workspace, view: View) -> Array:
    """Clipped, so that a fault teaches little before it is named. Beside a suspect, a large error
    may be that of their sense wire, and teaches nothing.
    """
    suspects = np.pad(view.state == State.SUSPECT, 1)
    is_shared = (suspects[:-2] | suspects[2:]) & (2 * np.abs(view.error) >= view.limits.least_limit)
    return np.asarray(clamp(view.error, w.arithmetic.down(usual_limits(w, view), 1)) * ~is_shared)


def follow(w: Workspace, view: View) -> None:
    """Every baseline follows its prediction. What a quiet one takes up beyond that is its drift.

    So does a named one, if its fault is faint or leads back to where training had the channel.
    Drift is slowly forgotten, so a leak that has stopped, or a wrong baseline, fades away.
    """
    a, signal, ticks, dither = w.arithmetic, view.signal, w.pack.lesson, w.pack.round_dither
    if not _has_lesson(w, view):
        return
    gain = ticks << (16 - rules.BASELINE_BITS)
    errors = _believed_errors(w, view)
    learns = (view.state == State.QUIET) & (view.doubt_ms == 0)
    is_faint = np.abs(view.error + view.drift) < view.limits.least_limit
    shifts = a.down(view.slow - view.offset, rules.FINE_BITS)
    leads_back = (shifts > signal.origin) == (view.error < 0)
    is_warned = view.is_named & (view.doubt_ms == 0)
    follows = learns | (is_warned & (is_faint | leads_back))
    if learns.any():
        total = shifts[learns].sum().item()
        signal.origin = clamp(a.mean(total, int(np.count_nonzero(learns))), rules.LARGEST_ERROR)
    taken = a.part(errors, gain, dither) * follows
    forgotten = a.part(view.drift, ticks << (16 - rules.DRIFT_BITS), dither) * (learns | is_warned)
    expected = a.part(16 * predicted(w, view, slice(None)), gain, dither)
    view.slow[:] = clamp(view.slow + expected + 16 * taken, rules.LARGEST_FINE)
    view.drift[:] = clamp(view.drift + taken - forgotten, rules.LARGEST_ERROR)
    sizes = np.minimum(16 * np.abs(errors), rules.LARGEST_SIGMA)
    view.sigma += a.part(sizes - view.sigma, _gain(w, view, rules.SIGMA_BITS), dither) * learns
    total = a.down(view.sigma.sum().item(), rules.FINE_TO_ERROR)
    signal.mean_sigma = a.mean(total, view.kind.count)
    signal.level_slow += a.part(signal.level_fast - signal.level_slow, gain, dither)
    if view.kind.is_voltage:
        w.pack.current_slow += a.part(w.pack.current_fast - w.pack.current_slow, gain, dither)


def learn_patterns(w: Workspace, view: View) -> None:
    """Sanger's rule: each pattern moves towards what the ones before it leave unexplained."""
    a, kind, signal, dither = w.arithmetic, view.kind, view.signal, w.pack.round_dither
    if not _has_lesson(w, view) or _is_warmed(w, view):
        return
    gain = _gain(w, view, rules.PATTERN_BITS)
    strengths = signal.strengths[: kind.patterns]
    learns = (view.state == State.QUIET) & (view.doubt_ms == 0)
    unexplained = _believed_errors(w, view) * learns
    burst = min(np.abs(unexplained).max().item(), rules.LARGEST_STRENGTH) ** 2
    for k, strength in reversed(list(enumerate(strengths))):
        energy = signal.energies[k] + a.part(strength**2 - signal.energies[k], gain, dither)
        signal.energies[k] = energy
        # The last term bounds the rate, so that a fault is named before it becomes a pattern.
        burst = min(burst + strength**2, rules.LARGEST_ENERGY) if k >= kind.known else strength**2
        brake = a.part(4 * burst, max(gain, rules.LEAST_BRAKE), 0)
        usual = energy + view.limits.least_energy + brake
        pull = a.quotient(abs(strength) * gain, usual, rules.WEIGHT_BITS, rules.LARGEST_GAIN)
        steps = a.part(unexplained, pull if strength >= 0 else -pull, dither)
        # The known patterns resemble each other, so neither may take up what the other explains.
        own = view.weights[:, k] * strength * (k >= kind.known)
        unexplained = unexplained + a.down(own, rules.WEIGHT_BITS)
        unexplained = clamp(unexplained, rules.LARGEST_ERROR)
        most = rules.LARGEST_WEIGHT if k < kind.known else kind.largest_learned_weight
        view.weights[learns, k] = clamp(view.weights[:, k] + steps, most)[learns]
    signal.age = min(signal.age + w.pack.lesson, rules.OLDEST_TICKS)


def straighten(w: Workspace, view: View) -> None:
    """Gram-Schmidt, one pair of learned patterns a round. It keeps the learning stable."""
    a, kind, signal = w.arithmetic, view.kind, view.signal
    earlier, later = divmod(signal.pair, 4)
    signal.pair = (signal.pair + 1) % 16
    if earlier <= later < kind.learned:
        first, second = (view.weights[:, kind.known + k] for k in (earlier, later))
        one = 1 << rules.WEIGHT_BITS
        overlap = a.mean(a.down(first * second, rules.WEIGHT_BITS).sum().item(), kind.count)
        overlap = clamp(a.down(overlap - one, 1) if earlier == later else overlap, one // 2)
        steps = a.nearest(first * overlap, rules.WEIGHT_BITS)
        second[:] = clamp(second - steps, kind.largest_learned_weight)


def change_current_unit(w: Workspace) -> None:
    """A new calibration may count the current in another unit. This goes one bit towards that."""
    a, pack, weights = w.arithmetic, w.pack, w.cells.weights[:, 1]
    is_coarser = pack.current_unit < w.limits.current_shift
    pack.current_unit += 1 if is_coarser else -1
    factor, most = 1 if is_coarser else 4, rules.LARGEST_STRENGTH << rules.FINE_BITS
    pack.current_fast = clamp(a.down(factor * pack.current_fast, 1), most)
    pack.current_slow = clamp(a.down(factor * pack.current_slow, 1), most)
    weights[:] = clamp(a.down((5 - factor) * weights, 1), rules.LARGEST_WEIGHT)
