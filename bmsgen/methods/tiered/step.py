"""The order of the stages, and the calls that change a state between steps."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import Results, Status
from bmsgen.detectors.sensors import LOST_AFTER_MS
from bmsgen.methods.tiered.constants import CHARGE, RESISTANCE
from bmsgen.methods.tiered.fields import INVALID, NO_TURN, NOT_FITTED, UNLEARNED, VALID
from bmsgen.methods.tiered.report import report
from bmsgen.methods.tiered.scale import LARGEST
from bmsgen.methods.tiered.stages import (
    bookkeeping,
    events,
    guard,
    input,
    kalman,
    ledger,
    rounds,
    schedule,
)
from bmsgen.methods.tiered.stages.change import Trace
from bmsgen.methods.tiered.workspace import Setting, Stages, Store, states_where
from bmsgen.pack.recording import Recording


def step(
    s: Setting, store: Store, rows: Recording, identity: int, trace: Trace | None = None
) -> Results:
    """Takes each state in the store through the row of the same number."""
    for state in states_where(store, store["input.calibration_id"] != identity):
        _adopt(s, state, identity)
    for state in states_where(store):
        sweep, is_stirred = input.take_sample(s, state, rows)
    for state in states_where(store, is_stirred):
        input.find_level(s, state, sweep.of(state.rows))
        guard.watch_pack(s, state, sweep.of(state.rows))
    has_verdicts = schedule.keep_schedule(s, store, sweep.step_ms[:, 0], trace)
    for state in states_where(store, is_stirred | has_verdicts):
        update(s, state)
    return report(s, store)


def update(s: Setting, state: Stages) -> None:
    bookkeeping.note_in_record(s, state, *events.update_events(s, state))


def _adopt(s: Setting, state: Stages, identity: int) -> None:
    """Another calibration is like a long gap, and has another curve."""
    state.input.calibration_id = identity
    state.input.gap_h = np.maximum(state.input.gap_h, s.k.FORGOTTEN_AFTER_h)
    if s.has_ledger:
        state.ledger.pack_covariance[:, CHARGE] = s.a.largest
        ledger.widen(s, ledger.filters(s, state), s.a.one)


def start(s: Setting, state: Stages, identity: int) -> None:
    """From all zeros."""
    own, fit, every = state.input, s.fit.input, np.ones(len(s.of_channel), bool)
    own.calibration_id, own.gap_h, state.guard.hottest = identity, s.k.FORGOTTEN_AFTER_h, -LARGEST
    own.reach[:], state.round.turn = s.a.largest, NO_TURN
    own.level = own.round_level = own.sample_level = fit.usual_level[None]
    own.residual, own.allowance = (
        fit.offset[None],
        rounds.stored_allowances(s, fit.start[s.of_channel][None]),
    )
    is_trained = s.has_ledger and not s.fit.ledger.is_any_pack
    _reset(s, state, every, s.fit.ledger.trained_resistance if is_trained else UNLEARNED)
    if s.has_ledger:
        pack = state.ledger
        pack.pack_figures[:, CHARGE], pack.pack_covariance[:, : len(kalman.FIGURES)] = (
            s.k.FIRST_PACK_CHARGE,
            s.tables["pack_priors"],
        )
        pack.factor, pack.warm_factor, pack.factor_spread = s.a.one, s.a.one, s.a.one / 2
        pack.blind_h = s.a.largest


def _reset(s: Setting, state: Stages, chosen: Flags, usual_resistance: Floats | int) -> None:
    if s.has_change:
        own = state.change
        own.baseline[:, chosen], own.sigma[:, chosen] = (
            s.fit.input.offset[chosen],
            s.fit.change.first_sigma[chosen],
        )
        own.error[:, chosen] = own.chart_s[:, chosen] = own.status[:, chosen] = 0
    if s.has_ledger:
        own, cells = state.ledger, chosen[s.cells.channels]
        usual = np.broadcast_to(usual_resistance, cells.shape)[cells]
        own.figures[:, cells] = own.covariance[:, cells] = 0
        own.covariance[:, cells, : len(kalman.FIGURES)] = s.tables["cell_priors"]
        own.figures[:, cells, RESISTANCE], own.usual_resistance[:, cells] = (
            usual * s.a.one * (usual != UNLEARNED),
            usual,
        )
        own.surprise[:, cells] = own.chart_s[:, cells] = own.verdict[:, cells] = 0


def relearn(s: Setting, state: Stages, channels: slice) -> None:
    """What was known of them is dropped, and their readings are taken as they come for a while."""
    chosen = np.zeros(len(s.of_channel), bool)
    chosen[channels], own = True, state.input
    state.guard.rise_ms[:] = state.guard.timer[:, chosen] = state.guard.alert[:, chosen] = 0
    own.still[:, chosen] = own.last[:, chosen] = 0
    ceilings = np.array([signal.ceiling for signal in s.signals])[s.of_channel]
    own.allowance[:, chosen] = rounds.stored_allowances(s, ceilings)[chosen]
    _reset(s, state, chosen, UNLEARNED)


def set_fitted(s: Setting, state: Stages, channel: int, is_fitted: bool) -> None:
    if is_fitted != input.is_fitted(state)[0, channel]:
        relearn(s, state, slice(channel, channel + 1))
        state.input.presence[:, channel] = VALID if is_fitted else NOT_FITTED + INVALID
        state.input.invalid_ms[:, channel] = 0 if is_fitted else -LOST_AFTER_MS
        update(s, state)


def acknowledge(s: Setting, state: Stages, channel: int) -> None:
    found = events.diagnose(s, state)
    state.events.acknowledged[:, channel] = np.maximum(found.extent[:, channel], 1)
    state.events.acknowledged_cause[:, channel] = found.cause[:, channel]
    update(s, state)


def clear_runaway(s: Setting, state: Stages) -> None:
    state.guard.rise_ms[:], state.guard.alert = 0, np.minimum(state.guard.alert, Status.ALARM)
    update(s, state)
