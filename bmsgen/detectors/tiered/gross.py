"""The gross tier: jumps, readings that leave the valid range, and far channels."""

from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.sensors import next_doubts
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array, Number, clamp, ranked
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.survey import Survey, is_beyond, is_leaving, sound_rank
from bmsgen.detectors.tiered.workspace import View, Workspace


@dataclass(slots=True)
class Moment:
    """What holds for all channels of a signal on this sample."""

    step_ms: int
    doubt_step_ms: int
    gain: Number
    full_gain: Number  # For a channel in alarm, whose deviation dwarfs any skew.
    has_second_sign: bool


def watch(w: Workspace, view: View, survey: Survey, moment: Moment) -> None:
    """Filters the readings, and looks for gross faults."""
    a, limits, readings = w.arithmetic, view.limits, survey.readings
    surprises = readings * 256 - survey.level - view.fast
    moved = survey.valid & (readings != view.last)
    view.mark[moved] = rules.FRESH_MARK
    clip = min(2 * survey.range + limits.least_limit * 16, limits.gross)

    is_plain = survey.is_whole and survey.bled is None
    is_plain = is_plain and np.abs(surprises).max() < clip and view.state.max() <= State.EXCUSED
    if is_plain and not (view.jump.any() or view.doubt_ms.any()):
        view.fast += a.part(surprises, moment.gain, w.pack.dither)
        view.fast[:] = clamp(view.fast, rules.LARGEST_FINE)
    else:
        view.react(moved, Finding.MOVED)
        _examine(w, view, survey, moment, surprises, moved, clip)
    np.copyto(view.last, readings, where=survey.valid)


def _examine(
    w: Workspace,
    view: View,
    survey: Survey,
    moment: Moment,
    surprises: Array,
    moved: Flags,
    clip: Number,
) -> None:
    a, valid = w.arithmetic, survey.valid
    near, wire_errors = np.zeros_like(valid), 0
    if survey.bled is not None:
        # Neighbours share a sense wire, which carries the bleed current. Where training has found
        # what that does to the readings, it is taken off. Otherwise they are excused. To follow an
        # alarm, a rough figure will do.
        needed = np.where(view.state >= State.ALARM, rules.WIRES_ROUGH, rules.WIRES_EXACT)
        own = survey.bled.astype(np.int64)
        padded = np.pad(own, 1, "edge")
        beside = padded[:-2] + padded[2:]
        is_known = w.limits.knows_wires >= needed
        wire_errors = w.limits.wire_drop * (beside - 2 * own) * is_known
        surprises = surprises - wire_errors
        near = (own + beside > 0) & ~is_known
        view.drift[survey.bled & ~view.is_named] = 0
    grave = _time_jumps(w, view, survey, moment, surprises, moved, clip)

    # A large surprise is believed only as far as the reading before bore it out.
    before = view.last * 256 - view.signal.level - view.fast - wire_errors
    before *= np.where(surprises < 0, -1, 1)
    gains = np.where(view.state >= State.ALARM, moment.full_gain, moment.gain)
    steps = a.part(clamp(surprises, np.maximum(before, clip)), gains, w.pack.dither)
    steps *= valid & (view.state != State.FROZEN) & ~(near & view.is_named)
    # Sound channels part only when the pack moves, so a sudden and lone jump is suspect.
    sizes = np.abs(surprises)
    is_sudden = sizes > np.maximum(3 * np.abs(before), abs(survey.level - view.signal.level))
    view.react(valid & ~grave & is_sudden & (sizes >= clip), Finding.JOLT)
    if grave.any():
        edge = 0 if view.kind.is_voltage else view.kind.span
        lost = np.where(is_beyond(view, survey.readings), edge, view.last)
        leaps = np.where(valid, surprises, lost * 256 - survey.level - view.fast)
        steps = np.where(grave, leaps, steps)
        errors = view.error + a.down(leaps, rules.FINE_TO_ERROR) * grave
        view.error[:] = clamp(errors, rules.LARGEST_ERROR)
        view.jump[grave] = 0
        _raise_alarms(w, view, grave)
    view.fast[:] = clamp(view.fast + steps, rules.LARGEST_FINE)

    is_read = valid & (view.state != State.FROZEN)
    view.doubt_ms[:] = next_doubts(view.doubt_ms, is_read, moment.doubt_step_ms)
    excused = near | (view.doubt_ms < 0)
    view.react(excused, Finding.EXCUSE)
    most = (1 if w.limits.knows_wires else 3) * view.limits.far_limit
    bled = min(a.down(most, rules.FINE_TO_ERROR + 1), rules.LARGEST_ERROR - 1)
    allowances = np.where(near, bled, view.limits.start_allowance)
    np.maximum(view.peak, allowances * (excused & (view.state == State.EXCUSED)), out=view.peak)


def _time_jumps(
    w: Workspace,
    view: View,
    survey: Survey,
    moment: Moment,
    surprises: Array,
    moved: Flags,
    clip: Number,
) -> Flags:
    """Gives the channels whose jump stands.

    A channel that leaves the valid range goes on with the jump that it had begun. With a second
    sign of trouble, leaving the range begins one.
    """
    # Wider past a knee, and at the start, before the filter has found the channels' places.
    gross = view.limits.gross + min(view.low_knee_depth(), view.limits.gross)
    gross = max(gross, view.limits.far_limit * (w.pack.running_ms < rules.LONGEST_STEP_MS))
    sizes, sides = np.abs(surprises), np.where(surprises < 0, -1, 1)
    is_deviating = survey.valid & (2 * sizes >= gross) & (sizes >= clip)
    goes_on = np.where(survey.valid, is_deviating & (view.jump * sides > 0), view.jump != 0)
    begun = sides * (is_deviating & moved)
    if moment.has_second_sign:
        begun[is_leaving(view, survey.readings)] = view.kind.hazard
    longer = view.jump + np.sign(view.jump) * max((moment.step_ms + 64) >> rules.JUMP_BITS, 1)
    view.jump[:] = np.where(goes_on, clamp(longer, rules.LONGEST_JUMP), begun)
    stands = (np.abs(view.jump) >= rules.JUMP_CONFIRMED) & (~survey.valid | (sizes >= gross))
    is_gone = (view.state == State.WARNING) & (view.doubt_ms < 0)
    grave: Flags = stands | (is_gone & is_beyond(view, survey.readings))
    return grave


def _raise_alarms(w: Workspace, view: View, channels: Flags) -> None:
    if (channels & (view.state < State.ALARM)).any():
        w.pack.fresh = rules.FRESH_TICKS
    view.react(channels, Finding.GRAVE)


def watch_far(w: Workspace, view: View) -> None:
    """However slowly they got there, and however many they are, far channels are in alarm."""
    a, far = w.arithmetic, view.limits.far_limit
    distances = view.fast - view.offset
    if 4 * np.abs(distances).max() <= far:
        return
    trusted = (view.state <= State.EXCUSED) & (view.doubt_ms == 0)
    if trusted.any():
        counts = clamp(a.down(distances[trusted], rules.FINE_BITS), rules.LARGEST_ERROR)
        tolerance = a.down(far, rules.FINE_BITS + 4)
        origin = ranked(counts, sound_rank(view, len(counts)), tolerance)
        if abs(origin) > 2 * tolerance:
            for name in ("fast", "slow"):
                getattr(view, name)[:] = clamp(
                    getattr(view, name) - 256 * origin, rules.LARGEST_FINE
                )
            for name in ("level", "level_fast", "level_slow"):
                moved = getattr(view.signal, name) + 256 * origin
                setattr(view.signal, name, max(min(moved, rules.LARGEST_FINE), 0))
    sizes = np.abs(view.fast - view.offset) * (view.doubt_ms == 0)
    limits = far + view.knee_allowances() + 16 * view.peak * (view.state == State.EXCUSED)
    view.react(view.is_named & (4 * sizes > 3 * limits), Finding.OVER)
    _raise_alarms(w, view, sizes > limits)
