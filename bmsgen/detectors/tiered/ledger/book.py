"""The numbers that the ledger works on. bmsgen/fixedpoint/tiered/ledger.py says what each means."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered.arithmetic import Arithmetic, Array, Number, clamp
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.rules import Figure, Stage

Numbers = Mapping[str, Array]

CELL_SIZES = ("figures", "residual", "step", "loss", "window", "usual_resistance")
CELL_WHOLES = ("segment", "stage", "verdict")
PACK_STATE = (
    "covariance", "gains", "moved", "logged_ms", "gap", "position", "ocv", "slope", "centre",
    "misfit", "bias", "factor", "strength", "slow_strength", "branch", "lag", "polarisation",
    "load", "travel", "noise", "gate", "pull", "resistance_variance", "beats", "unseen", "seen",
    "life", "rounding", "chore", "rounds", "warm_rounds", "resistance_rounds", "is_used",
    "is_crowded",
)  # fmt: skip
CURVE = ("knot_charges", "knot_levels", "slopes", "inverses")
PACK_LIMITS = (
    "top", "pivot", "far_deficit", "steep", "parts_per_strength", "instant_ohms", "slow_ohms",
    "hysteresis", "bleed", "feed", "least_gate", "least_slack", "allowance", "least_deficit",
    "largest_base", "resistance_limit", "capacity_limit", "first_life", "unit_mAh", "unit_uA",
    "unit_uOhm", "link_uOhm",
)  # fmt: skip


@dataclass(slots=True)
class Glance:
    """What the faster tiers know. Levels are filtered, and in the ledger's steps."""

    level: Number
    strength: Number  # Of the current, through the same filter.
    readings: Array  # Less the level.
    is_bled: Flags
    is_unfit: Flags
    has_jumped: Flags  # It is named, and still off its baseline.
    is_hot: Flags  # The nearest probe is named, and high.


class Book:
    figures: Array
    residual: Array
    step: Array
    loss: Array
    window: Array
    usual_resistance: Array
    segment: Array
    stage: Array
    verdict: Array

    def __init__(self, fitted: Numbers, state: Numbers, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.limits: Any = SimpleNamespace(**{n: fitted[n][0].tolist() for n in PACK_LIMITS})
        self.pack: Any = SimpleNamespace(**{n: state[n][0].tolist() for n in PACK_STATE})
        self.charges, self.levels, self.slopes, self.inverses = (fitted[n][0] for n in CURVE)
        self.links, self.most_resistance = fitted["link"], fitted["most_resistance"]
        self.count = len(self.links)
        for name in CELL_SIZES + CELL_WHOLES:
            kind = arithmetic.dtype if name in CELL_SIZES else np.int64
            setattr(self, name, np.array(state[name], kind))

    def snapshot(self) -> dict[str, Any]:
        cells = {name: getattr(self, name) for name in CELL_SIZES + CELL_WHOLES}
        return {**cells, **vars(self.pack)}

    def scaled(self, value: Number, factor: Number) -> Number:
        """`value * factor / 2^15`, with this round's dither."""
        return self.arithmetic.part(value, 2 * factor, 2 * self.pack.rounding)

    def level_at(self, position: Number, segment: Number) -> Number:
        rise = self.scaled((position - self.charges[segment]) * 32, self.slopes[segment])
        return self.levels[segment] + rise

    def pull_on(self, error: Number, segment: Number, gain: Number) -> Number:
        """The charge to add for an error in voltage: little where the curve is flat, and never
        more than an eighth of what would explain it."""
        weighted = self.scaled(self.slopes[segment] * 16, gain)
        return self.scaled(error * 8, np.minimum(weighted, self.inverses[segment]))

    def lever(self, position: Number) -> Number:
        """Out of 2^15: how much of a difference in capacity shows as charge there."""
        return clamp(self.arithmetic.down(position - self.limits.pivot, 1), rules.LARGEST)

    def shifts(self, position: Number) -> Array:
        """How far each cell is ahead of the pack on the curve."""
        from_capacity = self.scaled(self.figures[:, Figure.CAPACITY], self.lever(position))
        return np.asarray(self.figures[:, Figure.CHARGE] + from_capacity)

    def deficits(self) -> Array:
        """What each cell lacks when the pack is full."""
        return -self.shifts(self.limits.top)

    def is_far(self) -> Flags:
        """So far behind that the pack's gains do not hold for it."""
        is_behind = self.deficits() > self.limits.far_deficit
        return np.asarray(is_behind | (self.stage == Stage.LEAKING))

    def is_emptied(self) -> Flags:
        """A leak has taken so much that the readings no longer show how it goes on. Its size
        stands."""
        is_low = self.figures[:, Figure.CHARGE] < -rules.EMPTIED
        return np.asarray(is_low & (self.stage == Stage.LEAKING))

    def steps_as_lack(self) -> Array:
        """The charge that a step down may stand for, on a curve of the usual slope."""
        return np.asarray(-2 * np.minimum(self.step, 0))

    def added_resistances(self) -> Array:
        usual = self.usual_resistance * 2**rules.USUAL_BITS
        return np.asarray(self.figures[:, Figure.RESISTANCE] - usual)

    def excess_resistances(self) -> Array:
        """Less what a lack of charge or capacity may explain, since an emptier cell has more."""
        behind = self.figures[:, Figure.CAPACITY] - self.figures[:, Figure.CHARGE]
        lacking = np.maximum(behind + self.steps_as_lack() - rules.PERCENT, 0)
        return np.asarray(self.added_resistances() - self.arithmetic.down(3 * lacking, 4))

    @property
    def is_warm(self) -> bool:
        return bool(self.pack.warm_rounds > rules.WARM_ROUNDS)

    @property
    def is_clear(self) -> bool:
        """A step would show, and could not be a little charge on a knee of the curve."""
        return bool(self.pack.gate < rules.CLEAR_VIEW and self.pack.slope < self.limits.steep)

    def allowance(self) -> Number:
        """The rate of loss that is no leak. It is wider until self-discharge has been learned."""
        youth = self.arithmetic.down((rules.GROWN_AGE - self.pack.life) * 163, 10)
        return min(self.limits.allowance + youth, rules.LARGEST)

    def slacks(self) -> Array:
        """The loss that is no evidence. It is three times as large at first, and grows as a cell
        differs from its peers, since the model's errors do."""
        down = self.arithmetic.down
        midway = self.figures[:, Figure.CHARGE] + down(self.loss, 1)
        distance = np.maximum(np.abs(midway) - rules.PERCENT, 0) + down(np.abs(self.step), 1)
        distance += 2 * np.maximum(self.excess_resistances() - rules.USUAL_EXCESS, 0)
        own = down(3 * (np.abs(self.figures[:, Figure.CAPACITY]) + 8 * distance), 6)
        youth = 256 + down((rules.GROWN_AGE - self.pack.life) * 43, 10)
        return np.asarray(own + down(self.limits.least_slack * youth, 8))


def segment_of(knots: Array, value: Number) -> Number:
    """The last knot at or below the value, found as the device finds it."""
    if (knots[1:] > knots[:-1]).all():  # As in every trained curve. This is quicker.
        return knots[1:].searchsorted(value, "right")
    segment = 0
    for stride in 16, 8, 4, 2, 1:
        segment = segment + stride * (knots[segment + stride] <= value)
    return segment


def between(value: Number, least: Number, most: Number) -> Number:
    return max(min(value, most), least)


def first_state(fitted: Numbers) -> dict[str, Array]:
    """Training gives a head start."""
    figures, is_trained = fitted["first_figures"], bool(fitted["first_life"][0])
    state = {name: np.zeros(len(figures), np.int64) for name in CELL_SIZES + CELL_WHOLES}
    state |= {name: np.zeros(1, np.int64) for name in PACK_STATE}
    usual = clamp(figures[:, Figure.RESISTANCE] // 2**rules.USUAL_BITS, 127)
    pack = commissioning(is_trained) | {"gains": [0] * 4, "factor": 1 << rules.FACTOR_BITS}
    state |= {name: np.array([value]) for name, value in pack.items()}
    state |= {"figures": figures, "usual_resistance": usual, "life": fitted["first_life"]}
    return state | {"segment": state["segment"] + rules.UNREAD}


def commissioning(is_trained: bool) -> dict[str, Any]:
    shift = 2 * is_trained
    variances = [prior >> shift for prior in rules.PRIORS]
    return {
        "covariance": np.diag(variances).ravel().tolist(),
        "resistance_variance": rules.RESISTANCE_VARIANCES[2] >> (2 * shift),
        "resistance_rounds": rules.RESISTANCE_ROUNDS * is_trained,
        "warm_rounds": 0,
        "life": 0,
    }


def relearn(book: Book, cells: slice) -> None:
    """The gains are shared, so the whole pack is commissioned anew. Other cells keep their
    figures and their verdicts."""
    vars(book.pack).update(commissioning(False))
    for name in CELL_SIZES + CELL_WHOLES:
        getattr(book, name)[cells] = rules.UNREAD * (name == "segment")
