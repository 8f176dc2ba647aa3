"""What a device keeps beside its detection: the record of past events, and the pack's usage."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import Cause, Status
from bmsgen.methods.tiered.scale import LARGEST, ONE
from bmsgen.methods.tiered.stages.events import Findings
from bmsgen.methods.tiered.stages.rounds import distrust_of
from bmsgen.methods.tiered.workspace import Setting, Stages

_CLOCK_HIGH_S, _CLOCK_HIGH_PART, _SECONDS_PER_MS = 65, 35127, 66  # The last two are out of 2^16.
_LATEST_CLOCK_HIGH = 0x1F00000


def clock_s(state: Stages) -> Floats:
    """Since init, power-off included."""
    high = np.minimum(state.input.clock_high, _LATEST_CLOCK_HIGH)
    parts = (high * _CLOCK_HIGH_PART + ONE // 2) // ONE + (
        state.input.clock_low_ms * _SECONDS_PER_MS + ONE // 2
    ) // ONE
    return np.asarray(high * _CLOCK_HIGH_S + parts)


def note_in_record(s: Setting, state: Stages, before: Floats, found: Findings) -> None:
    """An event that begins or gets graver takes the place of the oldest of the least grave, but
    never that of a graver one."""
    own, is_active = state.record, before + found.status != Status.OK
    now_s = clock_s(state)
    for channel in np.flatnonzero(is_active.any(axis=0)).tolist():
        status, cause, deviation, _ = (each[:, channel, None] for each in found)
        is_own = (own.is_open != 0) & (own.channel == channel)
        place = np.where(is_own, -1, own.gravest * 2.0**32 + own.start_s).argmin(axis=1)
        is_chosen = is_active[:, channel, None] & (np.arange(is_own.shape[1]) == place[:, None])
        is_new = is_chosen & ~is_own & (status > before[:, channel, None]) & (status >= own.gravest)
        if is_new.any():
            cells, probes = (
                s.a.down(state.input.round_level[:, each.at], each.count)
                for each in (s.cells, s.probes)
            )
            _fill(
                state,
                is_new,
                start_s=now_s,
                start_mA=state.input.current_mA,
                channel=channel,
            )
            _fill(
                state,
                is_new,
                start_cells=cells,
                start_probes=probes,
                gravest=0,
                peak=0,
                last_cause=0,
            )
        is_kept = is_new | (is_chosen & is_own)
        if not is_kept.any():
            continue
        _fill(
            state,
            is_kept,
            end_s=now_s,
            is_open=status != 0,
            gravest=np.maximum(own.gravest, status),
        )
        _fill(
            state,
            is_kept & (status >= Status.WARNING) & (np.abs(deviation) > np.abs(own.peak)),
            peak=deviation,
        )
        _fill(
            state,
            is_kept & (cause != Cause.UNKNOWN) & (own.last_cause != Cause.RUNAWAY),
            last_cause=cause,
        )


def _fill(state: Stages, chosen: Flags, **members: Floats | Flags | float) -> None:
    for name, values in members.items():
        np.copyto(getattr(state.record, name), values, where=chosen)


def count_usage(s: Setting, state: Stages) -> None:
    a, fit, own, cells, probes = s.a, s.fit.usage, state.input, s.cells.at, s.probes.at
    charge_Ah = a.times(a.times(own.round_load, fit.amperes_per_load), state.round.logged_h) * (
        distrust_of(s, state) != a.one
    )
    per_level = s.scale.number(a.one * a.one / 1000 / s.scale.mV)
    volts = a.times(own.round_level[:, cells] + s.cells.shape.lowest * s.cells.count, per_level)
    harms = [
        (own.highest[:, probes] > fit.harmful_heat) & (s.probes is not s.cells),
        (own.lowest[:, probes] < fit.freezing)
        & (own.round_load < -s.k.LEAST_LOAD)
        & (s.probes is not s.cells),
        own.highest[:, cells] > fit.overcharged,
        own.lowest[:, cells] < fit.deep,
    ]
    amounts = np.hstack(
        [charge_Ah, a.times(charge_Ah, volts), *(state.round.logged_h * harm for harm in harms)]
    )
    wholes, state.usage.parts = np.divmod(state.usage.parts + np.maximum(amounts, 0), a.one)
    state.usage.wholes = np.minimum(state.usage.wholes + wholes, LARGEST)
