"""The change tier's errors: how each channel has moved lately, less the pack's patterns."""

import numpy as np

from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, clamp, ranked
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.survey import sound_rank
from bmsgen.detectors.tiered.workspace import View, Workspace


def predicted(w: Workspace, view: View, patterns: slice) -> Array:
    strengths = np.array(view.signal.strengths[: view.kind.patterns], w.arithmetic.dtype)
    sums = view.weights[:, patterns] @ strengths[patterns]
    return np.asarray(w.arithmetic.down(sums, rules.WEIGHT_BITS))


def predict(w: Workspace, view: View) -> None:
    """A fault would echo through the strengths. So they are found without the outlying part of
    each last error, and a channel that is not quiet has most of its prediction stand in for it:
    all of it would let the strengths feed on themselves.
    """
    a, kind, signal = w.arithmetic, view.kind, view.signal
    known, learned = slice(kind.known), slice(kind.known, None)
    # Probes part with a rise in temperature, and not with another season than in training.
    if not kind.is_voltage and w.pack.running_ms < rules.LONGEST_STEP_MS:
        signal.level_slow = signal.level_fast
    changes = (signal.level_fast - signal.level_slow, w.pack.current_fast - w.pack.current_slow)
    for k, change in enumerate(changes[known]):
        signal.strengths[k] = clamp(a.down(change, rules.FINE_BITS), rules.LARGEST_STRENGTH)
    moves = a.down(view.fast - view.slow, rules.FINE_TO_ERROR)
    rest = clamp(moves - predicted(w, view, known), rules.LARGEST_ERROR)
    has_say = (view.state == State.QUIET) & (view.doubt_ms == 0)
    excess = view.error - clamp(view.error, signal.outlying)
    inputs = np.where(has_say, rest - excess, a.down(7 * predicted(w, view, learned), 3))
    inputs = clamp(inputs, rules.LARGEST_ERROR)
    totals = a.down(view.weights[:, learned] * inputs[:, None], rules.WEIGHT_BITS).sum(axis=0)
    for k, total in enumerate(totals.tolist(), kind.known):
        strength = clamp(a.mean(total, kind.count), rules.LARGEST_STRENGTH)
        # A pattern that is far stronger than ever is more likely a fault that resembles it.
        usual = signal.energies[k] + a.down(view.limits.least_energy, 4)
        belief = a.quotient(usual, a.down(strength**2, rules.PLAUSIBLE_BITS) + 1, 15, 1 << 15)
        signal.strengths[k] = a.down(strength * belief, 15)
    view.error[:] = clamp(rest - predicted(w, view, learned), rules.LARGEST_ERROR)


def measure_spread(w: Workspace, view: View) -> None:
    """Centres the errors, and finds how widely they lie. Ranks keep faults out of both.

    Without any peer, the excused channels stand in, or else all errors would wander together.
    """
    a, signal, is_read = w.arithmetic, view.signal, view.doubt_ms == 0
    errors = view.error[is_read & (view.state <= State.SUSPECT)]
    signal.has_peers = int(len(errors) >= rules.FEWEST_PEERS)
    if not len(errors):
        errors = view.error[is_read & (view.state <= State.EXCUSED)]
    count = len(errors)
    if not count:
        return
    tolerance = a.down(view.limits.least_limit, 3)
    sound = ranked(errors, sound_rank(view, count), tolerance)
    distances = clamp(errors - sound, rules.LARGEST_ERROR)
    usual = ranked(np.abs(distances), count // 2, tolerance) + signal.mean_sigma
    signal.outlying = min(rules.SPREAD_CLIP * (usual + 1), rules.LARGEST_ERROR)
    clipped = clamp(distances, signal.outlying)
    centre = sound + a.mean(clipped.sum().item(), count)
    spread = a.mean(np.abs(clipped).sum().item(), count)
    signal.spread = max(spread, signal.mean_sigma)
    view.error[:] = clamp(view.error - centre, rules.LARGEST_ERROR)
    view.fast[:] = clamp(view.fast - 16 * centre, rules.LARGEST_FINE)
