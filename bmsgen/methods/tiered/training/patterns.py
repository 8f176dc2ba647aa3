"""Fits the change tier's patterns, and finds the errors that they leave."""

from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.stages import low_pass
from bmsgen.methods.tiered.constants import TUNED, smoothing_h
from bmsgen.methods.tiered.shape import Shape
from bmsgen.methods.tiered.training.rounds import Rounds

_MOST_ROUNDS_FITTED = 3000
_ITERATIONS = 20
_REFITS = 2
_CLIPPED_AT = 8  # Times the usual error. What lies beyond shapes no pattern.
# A level or a load that moves less than this teaches little. The load is in RMS currents.
_LEAST_MOVEMENT = {"voltage": (5.0, 0.05), "temperature": (1.0, 0.05)}
_DOUBTED_ROUNDS = 400  # A few rounds teach little, however far the pack moves in them.
_LARGEST_WEIGHT = 0.5  # If one channel made up more of a pattern, its fault would pass for one.


@dataclass(frozen=True)
class Patterns:
    """The training rounds as the device would see them: [round] or [round, channel]."""

    levels: Floats
    residuals: Floats
    offsets: Floats  # At the mean level, with no load.
    known: Floats  # [pattern, channel]
    learned: Floats
    wander: Floats  # What the offsets and the known patterns leave.
    errors: Floats  # What the baselines and all patterns leave.


def cosines(shape: Shape) -> Floats:
    """Components for a pack that has shown none: [component, channel], each of unit length."""
    places = (np.arange(shape.count) + 0.5) / shape.count
    waves = np.cos(np.pi * np.outer(np.arange(1, shape.components + 1), places))
    return np.asarray(np.sqrt(2 / shape.count) * waves)


def fit_patterns(shape: Shape, rounds: Rounds, rms_A: float, least_error: float) -> Patterns:
    loads = rounds.current_A / rms_A
    if not shape.is_voltage:
        loads = rounds.smoothed(loads**2, TUNED.WARMING_h)
    table = np.column_stack([rounds.level, loads, rounds.residuals])
    table = rounds.smoothed(table, smoothing_h(shape.is_voltage))
    gain = float(rounds.logged_s.mean()) / 3600 / TUNED.BASELINE_h
    changes = table - table[: round(1 / gain)].mean(axis=0)
    baselines = low_pass(changes, np.full((len(changes), 1), gain), np.zeros(changes.shape[1]))
    changes[1:] -= baselines[:-1]

    some = changes[:: -(-len(changes) // _MOST_ROUNDS_FITTED)]
    causes, cleaned = some[:, :2], some[:, 2:]
    for _ in range(_REFITS + 1):
        known, learned = _fit(shape, causes, cleaned)
        errors = _errors(some, known, learned)
        clip = _CLIPPED_AT * (np.median(np.abs(errors), axis=1, keepdims=True) + least_error)
        cleaned = some[:, 2:] - errors + errors.clip(-clip, clip)
    levels, residuals = table[:, 0], table[:, 2:]
    rest = residuals - np.column_stack([levels - levels.mean(), table[:, 1]]) @ known
    offsets = rest[-round(1 / gain) :].mean(axis=0)
    errors = _errors(changes, known, learned)
    return Patterns(levels, residuals, offsets, known, learned, rest - offsets, errors)


def _fit(shape: Shape, causes: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Regression on the level and the load, then the principal components of what that leaves."""
    ridge = (len(causes) + _DOUBTED_ROUNDS) * np.diag(np.square(_LEAST_MOVEMENT[shape.signal]))
    known = np.linalg.solve(causes.T @ causes + ridge, causes.T @ moves)
    rest = moves - causes @ known
    rest -= rest.mean(axis=1, keepdims=True)
    learned = cosines(shape).T
    for _ in range(_ITERATIONS if shape.components else 0):
        basis, upper = np.linalg.qr(rest.T @ (rest @ learned) + 1e-6 * learned)
        learned = (basis * np.sign(upper.diagonal())).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
    return known, learned.T


def _errors(changes: Floats, known: Floats, learned: Floats) -> Floats:
    rest = changes[:, 2:] - changes[:, :2] @ known
    errors = rest - rest @ learned.T @ learned
    return np.asarray(errors - np.median(errors, axis=1, keepdims=True))
