"""The numbers that the step works on. bmsgen/fixedpoint/tiered/fields.py says what each means."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered import rules, states
from bmsgen.detectors.tiered.arithmetic import Arithmetic, Array, Number
from bmsgen.detectors.tiered.ledger import book
from bmsgen.detectors.tiered.shape import Kind, kinds_of, module_edges
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.pack.description import Pack

Numbers = Mapping[str, Array]

# The state, by what each number belongs to. Whole numbers stay whole in the float form.
CHANNEL_SIZES = ("fast", "slow", "error", "drift", "sigma", "peak")
CHANNEL_WHOLES = ("last", "doubt_ms", "state", "timer", "jump", "mark")
SIGNAL_STATE = (
    "level", "level_fast", "level_slow", "usual_range", "spread", "outlying", "origin",
    "mean_sigma", "strengths", "energies", "age", "pair", "has_peers", "knee",
)  # fmt: skip
GROUP_STATE = ("score", "tiers", "turn")
PACK_STATE = (
    "current_mA", "current_fast", "current_slow", "current_unit", "still_mA", "running_ms",
    "steady_ms", "last_range", "round_ms", "ticks", "job", "untaught", "lesson", "dither",
    "round_dither", "timeless", "fresh", "warm", "heat", "heat_ms", "rise_ms",
)  # fmt: skip
SIGNAL_LIMITS = (
    "gross", "far_limit", "hot", "low_knee", "high_knee", "least_limit", "faint", "alarm",
    "start_allowance", "warmth", "margin", "least_range", "least_energy", "pace_shift",
    "stuck_paces", "hold_mask",
)  # fmt: skip
PACK_LIMITS = (
    "any_pack",
    "wire_drop",
    "knows_wires",
    "current_shift",
    "stuck_mA",
    "longest_step_ms",
    "start_ticks",
)


class View:
    """One signal's share of the calibration and of the state."""

    fast: Array
    slow: Array
    error: Array
    drift: Array
    sigma: Array
    peak: Array
    last: Array
    doubt_ms: Array
    state: Array
    timer: Array
    jump: Array
    mark: Array

    def __init__(self, kind: Kind, index: int, fitted: Numbers, state: Numbers) -> None:
        self.kind = kind
        self.limits: Any = _record(fitted, SIGNAL_LIMITS, index)
        self.offset = fitted["offset"][kind.channels]
        self.signal: Any = _record(state, SIGNAL_STATE, index)
        self.weights = state["weights"][kind.weights].reshape(kind.count, kind.patterns)
        for name in CHANNEL_SIZES + CHANNEL_WHOLES:
            setattr(self, name, state[name][kind.channels])

    def react(self, channels: Flags, finding: Finding) -> None:
        """Take those channels through the state machine."""
        if channels.any():
            following = states.NEXT[self.state, finding]
            listed = channels & (following != states.UNCHANGED)
            self.peak[listed & (following != self.state)] = 0
            self.state[listed] = following[listed]
            self.timer[listed] = 1 if finding == Finding.JOLT else states.TIMERS[following[listed]]

    @property
    def is_named(self) -> Flags:
        return self.state >= State.WARNING

    def low_knee_depth(self) -> Number:
        return rules.LOW_KNEE_WEIGHT * max(self.limits.low_knee - self.signal.level_fast, 0)

    def knee_depth(self, above_level: Number) -> Number:
        """Past a knee of their curve, a small difference in charge is a large one in voltage."""
        beyond = np.maximum(self.signal.level_fast + above_level - self.limits.high_knee, 0)
        depth = self.low_knee_depth() + rules.HIGH_KNEE_WEIGHT * beyond
        return np.minimum(depth, rules.KNEE_FARS * self.limits.far_limit)

    def knee_allowances(self) -> Array:
        """A cell that usually sits low reaches the low knee before the pack does. That goes by its
        baseline, so that a fall cannot excuse itself."""
        below = self.limits.low_knee - self.signal.level_fast - self.slow
        early = np.minimum(rules.LOW_KNEE_WEIGHT * below, self.limits.far_limit)
        depths = np.maximum(self.knee_depth(np.maximum(self.fast, 0)), self.signal.knee)
        return np.asarray(np.maximum(depths, early))

    @property
    def is_past_knee(self) -> bool:
        """What is learned there would be wrong for all other charges."""
        return bool(self.signal.knee > 16 * self.limits.alarm)


class Workspace:
    """The whole pack's. The views' arrays are parts of those in `arrays`."""

    def __init__(self, pack: Pack, fitted: Numbers, state: Numbers, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.limits: Any = _record(fitted, PACK_LIMITS, ())
        self.pack: Any = _record(state, PACK_STATE, ())
        self.arrays = {
            **{
                name: np.array(state[name], arithmetic.dtype)
                for name in (*CHANNEL_SIZES, "weights")
            },
            **{name: np.array(state[name], np.int64) for name in CHANNEL_WHOLES + GROUP_STATE},
        }
        parts = {**state, **self.arrays}
        self.views = [View(kind, index, fitted, parts) for index, kind in enumerate(kinds_of(pack))]
        self.cells = self.views[0]
        self.cell_groups = sum(group.signal == "voltage" for group in pack.groups)
        self.book = book.Book(fitted, state, arithmetic)
        self.level_shift = rules.level_shift(max(view.kind.count for view in self.views))
        self.is_module_edge = np.array(module_edges(pack))

    def snapshot(self) -> dict[str, Any]:
        """The state by name. Its arrays go on changing."""
        signals = [vars(view.signal) for view in self.views]
        by_signal = {name: [signal[name] for signal in signals] for name in SIGNAL_STATE}
        return {**self.arrays, **by_signal, **vars(self.pack), **self.book.snapshot()}


def first_state(pack: Pack, fitted: Numbers) -> dict[str, Array]:
    """Every channel starts excused, since it may have moved since the training."""
    kinds = kinds_of(pack)
    counts = [kind.count for kind in kinds]
    sizes = {
        **dict.fromkeys(CHANNEL_SIZES + CHANNEL_WHOLES, (sum(counts),)),
        **dict.fromkeys(SIGNAL_STATE, (len(kinds),)),
        **dict.fromkeys(GROUP_STATE, (len(pack.groups),)),
        **dict.fromkeys(PACK_STATE, ()),
        "strengths": (len(kinds), rules.MOST_PATTERNS),
    }
    state: dict[str, Array] = {name: np.zeros(size, np.int64) for name, size in sizes.items()}
    state["last"] += rules.NEVER_READ
    state["outlying"] += rules.LARGEST_ERROR
    state["state"] += State.EXCUSED
    state["timer"] += fitted["start_ticks"]
    return state | {
        **book.first_state(fitted),
        "fast": fitted["offset"],
        "slow": fitted["offset"],
        "sigma": fitted["first_sigma"],
        "peak": fitted["start_allowance"].repeat(counts),
        "weights": fitted["first_weights"],
        **dict.fromkeys(("level", "level_fast", "level_slow"), fitted["first_level"]),
        "usual_range": fitted["first_range"],
        "energies": fitted["first_energies"],
        "age": fitted["first_age"],
        "current_unit": fitted["current_shift"],
    }


def _record(numbers: Numbers, names: tuple[str, ...], index: Any) -> SimpleNamespace:
    """Plain Python numbers, which are quicker than NumPy's one at a time."""
    return SimpleNamespace(**{name: np.asarray(numbers[name])[index].tolist() for name in names})
