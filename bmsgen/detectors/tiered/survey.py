"""The first look at a sample: where the pack is, and how far its channels agree."""

from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, Number, clamp, ranked
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.workspace import View, Workspace


@dataclass(slots=True)
class Survey:
    readings: Array  # As levels.
    valid: Flags
    bled: Flags | None  # None unless a cell is flagged.
    is_whole: bool  # Every reading is valid.
    level: Number = 0
    range: Number = 0  # Of the channels' surprises, without the highest and the lowest.
    trusted: int = 0
    leavers: int = 0


def is_beyond(view: View, readings: Array) -> Flags:
    """Outside the valid range, on the side to which a failing cell takes it."""
    first, last = view.kind.hazard_levels
    return (readings >= first) & (readings <= last)


def is_leaving(view: View, readings: Array) -> Flags:
    """It was valid until a moment ago."""
    leaving: Flags = is_beyond(view, readings) & (view.last != rules.NEVER_READ)
    return leaving & (view.doubt_ms >= 0)


def sound_rank(view: View, count: int) -> int:
    """A third of the way in from the safe side, so that two thirds of the pack may fail."""
    return count - 1 - count // 3 if view.kind.is_voltage else count // 3


def take_survey(w: Workspace, view: View, survey: Survey) -> None:
    """Each trusted channel says where the pack is: its reading less its usual offset."""
    a, step = w.arithmetic, 1 << w.level_shift
    trusted = survey.valid & (view.state <= State.EXCUSED)
    opinions = a.down(survey.readings * 256 - view.fast, w.level_shift)[trusted]
    opinions.sort()
    count = survey.trusted = len(opinions)
    level = view.signal.level
    if count >= 3:
        lowest = opinions[0].item()
        inner = opinions[1:-1].sum().item() - (count - 2) * lowest
        level = (lowest + a.mean(inner, count - 2)) * step
        survey.range = (opinions[-2] - opinions[1]).item() * step
        if 4 * survey.range > view.limits.gross:
            others = clamp(a.down(opinions * step - level, rules.FINE_BITS), rules.LARGEST_ERROR)
            tolerance = a.down(view.limits.gross, rules.FINE_BITS + 4)
            level += 256 * ranked(others, sound_rank(view, count), tolerance)
    elif count:
        level = opinions[sound_rank(view, count)].item() * step
    # A pack cannot vouch for a probe by being too hot itself.
    survey.level = max(min(level, view.limits.hot), 0)
    if not survey.is_whole:
        survey.leavers = int(np.count_nonzero(is_leaving(view, survey.readings)))


def filter_gains(w: Workspace, view: View, survey: Survey, step_ms: int) -> tuple[Number, Number]:
    """The low-pass filter's gain, and the same without the sample's weight.

    All channels share it, so that it keeps their patterns. At the start, it is a plain mean.
    """
    a, bits = w.arithmetic, rules.FILTER_BITS[view.kind.signal]
    full = min(a.down(step_ms << 16, bits), rules.LARGEST_GAIN)
    gain = a.down(full * _weight(w, view, survey, step_ms), 8) if view.kind.is_voltage else full
    if w.pack.running_ms < 1 << bits and 2 * survey.range <= view.limits.gross:
        gain = a.quotient(step_ms, w.pack.running_ms, 16, rules.LARGEST_GAIN)
    return gain, full


def _weight(w: Workspace, view: View, survey: Survey, step_ms: int) -> Number:
    """Out of 256. Monitors read their cells in turn, so a change of load skews a sample. One whose
    cells disagree more than usual gets less weight, unless they have steadily done so.
    """
    a, signal, pack = w.arithmetic, view.signal, w.pack
    ratio = a.quotient(survey.range, 2 * signal.usual_range, 4, 64)
    change = 1 + a.part(signal.usual_range, step_ms >> (rules.RANGE_BITS - 16), 0)
    usual = signal.usual_range + (change if survey.range > signal.usual_range else -change)
    signal.usual_range = max(min(usual, rules.LARGEST_FINE), view.limits.least_range)
    steady_ms = pack.steady_ms + min(step_ms, rules.STEADY_MS // 3)
    is_steady = 4 * abs(survey.range - pack.last_range) < survey.range
    pack.steady_ms = min(steady_ms, rules.STEADY_MS) * is_steady
    pack.last_range = min(survey.range, rules.LARGEST_FINE)
    if pack.steady_ms == rules.STEADY_MS:
        return 256
    return max(a.quotient(256, 256 + ratio**2, 8, 256), rules.LEAST_WEIGHT)
