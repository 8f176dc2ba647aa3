"""Fits the patterns that the device starts from, and finds the errors that they leave."""

from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.digest import Digest, low_pass
from bmsgen.detectors.tiered.shape import Kind

_BASELINE_S = 2 ** (rules.BASELINE_BITS + rules.TICK_BITS) / 1000
_MOST_ROWS_FITTED = 3000
_ITERATIONS = 20
_REFITS = 2
_CLIPPED_AT = 8  # Times the usual error: beyond it, an error shapes no pattern.
_LEAST_MOVEMENT = (5.0, 1.0)  # Of the level and the current: less than this teaches nothing.


@dataclass(frozen=True)
class Rehearsal:
    """The training rows as the device would see them: [block] or [block, channel]."""

    residuals: Floats
    levels: Floats
    currents_A: Floats
    patterns: Floats  # [pattern, channel]
    strengths: Floats  # The RMS of each.
    errors: Floats
    totals: Floats  # With the drift that the baselines have taken up.
    from_offsets: Floats  # What the known patterns leave of the distance from the mean offsets.


def cosines(kind: Kind) -> Floats:
    """The learned patterns before any learning: [channel, pattern], each with an RMS of 1."""
    places = (np.arange(kind.count)[:, None] + 0.5) / kind.count
    return np.asarray(np.sqrt(2) * np.cos(np.pi * places * np.arange(1, kind.learned + 1)))


def rehearse(digest: Digest, least_error: float) -> Rehearsal:
    from scipy.signal import lfilter

    kind = digest.kind
    residuals, levels, currents_A, gains = digest.blocks()
    fast = low_pass(np.column_stack([levels, currents_A, residuals]).astype(np.float64), gains)
    fast[:, 2:] -= np.median(fast[:, 2:] - fast[:, 2:].mean(axis=0), axis=1, keepdims=True)
    gain = digest.rows_per_block * digest.period_s / _BASELINE_S
    changes = fast - fast[0]
    changes -= lfilter([0, gain], [1, gain - 1], changes, axis=0)
    known, moves = changes[:, : kind.known], changes[:, 2:]

    stride = -(-len(moves) // _MOST_ROWS_FITTED)
    cleaned = moves[::stride]
    for _ in range(_REFITS + 1):
        weights, learned = _fit(kind, known[::stride], cleaned)
        errors = _errors(known[::stride], moves[::stride], weights, learned)
        clip = _CLIPPED_AT * (np.median(np.abs(errors), axis=1, keepdims=True) + least_error)
        cleaned = moves[::stride] - errors + errors.clip(-clip, clip)
    strengths = np.hstack([known, (moves - known @ weights) @ learned / kind.count])
    centred = fast - fast.mean(axis=0)
    errors = _errors(known, moves, weights, learned)
    fading = gain * 2.0 ** (rules.BASELINE_BITS - rules.DRIFT_BITS)
    return Rehearsal(
        residuals=fast[:, 2:],
        levels=fast[:, 0],
        currents_A=fast[:, 1],
        patterns=np.vstack([weights, learned.T]),
        strengths=np.sqrt((strengths**2).mean(axis=0)),
        errors=errors,
        totals=errors + lfilter([0, gain], [1, fading - 1], errors, axis=0),
        from_offsets=centred[:, 2:] - centred[:, : kind.known] @ weights * kind.is_voltage,
    )


def _fit(kind: Kind, known: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Regression on the known patterns, then the principal components of what that leaves."""
    ridge = np.diag(np.square(_LEAST_MOVEMENT[: kind.known])) / (1 if kind.is_voltage else 100)
    weights = np.linalg.solve(known.T @ known / len(known) + ridge, known.T @ moves / len(known))
    rest = moves - known @ weights
    rest -= rest.mean(axis=1, keepdims=True)
    learned, most = cosines(kind), kind.largest_learned_weight / 2**rules.WEIGHT_BITS
    for _ in range(_ITERATIONS if kind.learned else 0):
        basis, upper = np.linalg.qr(rest.T @ (rest @ learned) + 1e-6 * learned)
        learned = (basis * np.sign(upper.diagonal()) * np.sqrt(kind.count)).clip(-most, most)
    return weights, learned


def _errors(known: Floats, moves: Floats, weights: Floats, learned: Floats) -> Floats:
    rest = moves - known @ weights
    errors = rest - rest @ learned @ learned.T / len(learned)
    return np.asarray(errors - np.median(errors, axis=1, keepdims=True))
