"""On every sample: decides which readings can be believed, and sums them over a round."""

from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.methods.tiered.arithmetic import between, clamp
from bmsgen.methods.tiered.fields import LARGEST_SUM, NOT_FITTED
from bmsgen.methods.tiered.scale import LARGEST
from bmsgen.methods.tiered.workspace import Rows, Setting, Stages
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, UNKNOWN_CURRENT_MA, Recording

HOUR_MS = 3_600_000
MOST_16 = 0xFFFF


class Sweep(NamedTuple):
    step_ms: Floats  # The logged time that the sample stands for.
    readings: Floats  # In counts above the lowest valid one.
    is_flagged: Flags  # As invalid, or not fitted.
    is_valid: Flags

    def of(self, rows: Rows) -> "Sweep":
        return Sweep(
            self.step_ms[rows], self.readings[rows], self.is_flagged[rows], self.is_valid[rows]
        )


def is_fitted(state: Stages) -> Flags:
    return state.input.presence < NOT_FITTED


def is_lost(s: Setting, state: Stages) -> Flags:
    return (state.input.invalid_ms < 0) | (state.input.still >= s.k.FROZEN_MOVES)


def is_believed(s: Setting, state: Stages) -> Flags:
    return (state.input.invalid_ms >= 0) & (state.input.still < s.k.STALE_MOVES)


def is_current_lost(s: Setting, state: Stages) -> Flags:
    is_out = (state.input.current_invalid_ms < 0) | (state.input.is_current_refuted != 0)
    return np.asarray(is_out & (s.fit.input.load_per_mA != 0))


def count_invalid(s: Setting, invalid_ms: Floats, is_valid: Flags, step_ms: Floats) -> Floats:
    """Invalid time raises the count, which turns negative once the sensor is lost. Each valid
    second takes half a second off, so a sensor that flickers stays lost."""
    counted_ms, lost_ms = np.minimum(step_ms, s.k.LONGEST_COUNTED_ms), s.k.LOST_AFTER_ms
    raised = np.where(
        (invalid_ms < 0) | (invalid_ms + counted_ms >= lost_ms), -lost_ms, invalid_ms + counted_ms
    )
    return np.where(is_valid, invalid_ms - clamp(invalid_ms, (counted_ms + 1) // 2), raised)


def begin_round(state: Stages, keeps: Flags | bool = False) -> None:
    own = state.input
    own.sum, own.bled, own.load_sum = own.sum * keeps, own.bled * keeps, own.load_sum * keeps
    own.round_ms, own.samples = own.round_ms * keeps, own.samples * keeps


def take_time(s: Setting, state: Stages, elapsed_ms: Floats) -> Floats:
    """A gap ends a round without a result."""
    own, fit = state.input, s.fit.input
    carried, own.clock_low_ms = np.divmod(own.clock_low_ms + elapsed_ms, MOST_16 + 1)
    own.clock_high = np.minimum(own.clock_high + carried, LARGEST)
    own.timeless = np.minimum(own.timeless + 1, s.k.STOPPED_CLOCK_SAMPLES) * (elapsed_ms == 0)
    step_ms = np.where(elapsed_ms == 0, s.k.TIMELESS_STEP_ms, np.minimum(elapsed_ms, LARGEST))
    if (is_gap := step_ms > fit.longest_step_ms).any():
        gap_h = s.a.over(elapsed_ms // 4 + own.round_ms // 4, HOUR_MS // 4)
        own.gap_h = s.a.bounded(own.gap_h + gap_h * is_gap)
        step_ms = np.where(is_gap, fit.period_ms, step_ms)
        begin_round(state, keeps=~is_gap)
    own.round_ms = np.minimum(own.round_ms + step_ms, LARGEST)
    own.samples = np.minimum(own.samples + 1, MOST_16)
    return step_ms


def take_current(s: Setting, state: Stages, current_mA: Floats, step_ms: Floats) -> None:
    """A current that is unknown, or that no cell could carry, is replaced by the last one."""
    own, is_known = state.input, current_mA != UNKNOWN_CURRENT_MA
    is_absurd = is_known & (np.abs(current_mA) > s.fit.input.largest_mA)
    own.current_mA = np.where(is_known & ~is_absurd, current_mA, own.current_mA)
    doubt = np.minimum(own.current_doubt + s.k.SPIKE_DOUBT, s.fit.input.most_doubt)
    np.copyto(own.current_doubt, doubt, where=is_absurd)
    own.current_invalid_ms = count_invalid(s, own.current_invalid_ms, is_known, step_ms)
    load = clamp(s.a.times(own.current_mA, s.fit.input.load_per_mA), MOST_16)
    own.load_sum = clamp(own.load_sum + load, LARGEST_SUM)


def take_sample(s: Setting, state: Stages, rows: Recording) -> tuple[Sweep, Flags]:
    """Also whether the guard must look: if a reading may be over a limit, or comes and goes."""
    own, limits = state.input, s.fit.guard
    step_ms = take_time(s, state, rows.elapsed_ms[:, None].astype(np.float64))
    take_current(s, state, rows.current_mA[:, None].astype(np.float64), step_ms)
    flags = np.hstack([rows.cell_flags, rows.probe_flags])
    readings = np.hstack([rows.cells, rows.probes], dtype=np.float64) - s.lowest
    is_flagged = (flags & FLAG_INVALID != 0) | ~is_fitted(state)
    is_valid = ~is_flagged & (readings >= 0) & (readings <= s.ranges)
    own.presence = NOT_FITTED * ~is_fitted(state) + ~is_valid
    own.still = np.where(is_valid, np.maximum(own.still, 1) * (readings == own.last), own.still)
    own.last = np.where(is_valid, readings, own.last)
    own.sum = np.minimum(own.sum + readings * is_valid, LARGEST_SUM)
    own.bled = np.minimum(own.bled + (flags & FLAG_BALANCING != 0), MOST_16)
    is_unusual = state.guard.is_busy[:, 0] != 0
    if own.invalid_ms.any() or not is_valid.all():
        invalid_ms = count_invalid(s, own.invalid_ms, is_valid, step_ms)
        is_unusual |= (invalid_ms != own.invalid_ms).any(axis=1)
        own.invalid_ms = invalid_ms
    levels = np.where(is_valid, readings * s.counts - own.residual, np.nan)
    highest, lowest = (each.reduceat(levels, s.firsts, axis=1) for each in (np.fmax, np.fmin))
    spread = np.nan_to_num(highest - lowest)
    is_apart = (2 * spread > limits.jump) | (spread + own.reach >= limits.quiet)
    is_unusual |= (is_apart | (highest + own.reach > limits.hot)).any(axis=1)
    # After a gap, nothing is known of the time just before, so no reading has moved yet.
    if (is_first := (own.gap_h != 0) & (own.samples == 1)).any():
        own.recent = np.where(is_first, own.last, own.recent)
    return Sweep(step_ms, readings, is_flagged, is_valid), is_unusual


def find_level(s: Setting, state: Stages, sweep: Sweep) -> None:
    """It lies a third of the way in from the safe side, so that most of the pack can fail without
    taking it along. Invalid readings are summed as if they had kept their place."""
    own = state.input
    for signal in s.signals:
        valid, hazard = sweep.is_valid[:, signal.channels], signal.shape.hazard
        readings = np.where(
            valid, hazard * signal.count * sweep.readings[:, signal.channels], np.nan
        )
        level = between(hazard * s.a.ranked(readings, s.k.THIRD), 0, s.fit.guard.hot[signal.index])
        np.copyto(own.sample_level[:, signal.at], level, where=valid.any(axis=1, keepdims=True))
    kept = s.in_counts(own.sample_level[:, s.of_channel] + own.residual, s.counts)
    own.sum = np.minimum(own.sum + between(kept, 0, s.ranges) * ~sweep.is_valid, LARGEST_SUM)
