"""Fits the tiered method to one pack. Sizes are in mV or °C."""

import numpy as np

from bmsgen.detectors import advice
from bmsgen.detectors.channels import channel_spans, valid_readings, whole_groups
from bmsgen.detectors.fit import USUAL_FALSE_EVENTS_PER_DAY, Trained, TrainingLog, stored
from bmsgen.detectors.moments import check_rows
from bmsgen.errors import BmsgenError
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.fit import (
    BUDGET_POWER,
    SENSITIVITIES,
    CurrentFit,
    GroupFit,
    SignalFit,
    TieredFit,
)
from bmsgen.methods.tiered.shape import shapes_of
from bmsgen.methods.tiered.training.ledger import fit_ledger
from bmsgen.methods.tiered.training.rounds import RoundKeeper, Rounds, least_step_mV, ledger_rounds
from bmsgen.methods.tiered.training.signals import fit_signal
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import default_chunk_rows

_SHORTEST_LOG_S = 4 * 3600
_NARROWEST_LOG_MV = 50
_LEAST_CURRENT_A = 0.001
_FEWEST_STEPS, _LEAST_ANSWERED = 10, 0.6


def train(log: TrainingLog, false_events_per_day: float) -> Trained:
    pack, keepers = log.pack, _read(log)
    rounds = [keeper.rounds() for keeper in keepers]
    current = _fit_current(rounds[0])
    degC = float(rounds[1].level.mean()) if pack.probes else 25.0
    ledger, remark = fit_ledger(ledger_rounds(rounds[0]), pack.bleed_mA, degC)
    signals: dict[Signal, SignalFit] = {}
    warnings = []
    for keeper, own in zip(keepers, rounds, strict=True):
        shape, rms_A = keeper.shape, current.rms_A if current else 1.0
        fit = fit_signal(keeper, own, rms_A, ledger.cell if ledger else None)
        signals[shape.signal] = fit
        groups = [group for group in pack.groups if group.signal == shape.signal]
        offsets, sigmas = (
            [np.array(v[g]) for g in shape.groups] for v in (fit.offsets, fit.sigmas)
        )
        warnings += advice.find_outliers(groups, offsets, sigmas)[1]
    warnings += _remarks(rounds[0], signals["voltage"]) + ([remark] if remark else [])
    whole = TieredFit(period_s=log.period_s, current=current, signals=signals, ledger=ledger)
    sensitivity = np.clip(
        (false_events_per_day / USUAL_FALSE_EVENTS_PER_DAY) ** (1 / BUDGET_POWER), *SENSITIVITIES
    )
    whole = whole.model_copy(update={"sensitivity": stored(sensitivity)})
    return Trained(group_fits(pack, whole), warnings, whole)


def _read(log: TrainingLog) -> list[RoundKeeper]:
    pack, keepers = log.pack, list[RoundKeeper]()
    invalid = np.zeros(len(pack.cells) + len(pack.probes), np.int64)
    whole = np.zeros(len(pack.groups), np.int64)
    for chunk in log.chunks(default_chunk_rows(pack)):  # A chunk's end also ends a round.
        if not keepers:
            steps_ms = chunk.elapsed_ms[chunk.elapsed_ms > 0]
            period_s = float(np.median(steps_ms)) / 1000 if len(steps_ms) else 1.0
            keepers = [RoundKeeper(shape, period_s) for shape in shapes_of(pack)]
        valid = valid_readings(chunk)
        invalid += chunk.rows - np.count_nonzero(valid, axis=0)
        whole += whole_groups(pack, valid).sum(axis=0)
        for keeper in keepers:
            keeper.add(chunk, valid[:, keeper.shape.channels])
    for group, span, count in zip(pack.groups, channel_spans(pack), whole.tolist(), strict=True):
        worst = group.channels[invalid[span].argmax()]
        check_rows(group, count, log.rows, f"{worst} is invalid in {invalid[span].max():,} of them")
    if log.period_s == 0:
        raise BmsgenError("time stands still in the training rows. Check the log's time column.")
    return keepers


def _fit_current(rounds: Rounds) -> CurrentFit | None:
    """The device checks the current against the level only if training saw the one answer."""
    rms_A = float(np.sqrt(np.mean(rounds.current_A**2)))
    if rms_A < _LEAST_CURRENT_A:
        return None
    # As on the device, only a step after a calm round counts.
    steps_A, steps_mV = np.diff(rounds.current_A), np.diff(rounds.level)
    is_step = np.abs(steps_mV[1:]) - 2 * np.abs(steps_mV[:-1]) > least_step_mV(0)
    is_step &= (rounds.gap_s[1:-1] + rounds.gap_s[2:]) == 0
    bends_A, bends_mV = np.diff(steps_A)[is_step], np.diff(steps_mV)[is_step]
    fit = CurrentFit(rms_A=stored(rms_A), resistance_mOhm=0)
    if np.count_nonzero(bends_A) < _FEWEST_STEPS:
        return fit
    each_mOhm = -bends_mV / np.where(bends_A == 0, np.inf, bends_A)
    usual_mOhm = float(np.median(each_mOhm))
    answered = np.mean(
        (each_mOhm > TUNED.LEAST_ANSWER * usual_mOhm) & (each_mOhm < TUNED.MOST_ANSWER * usual_mOhm)
    )
    if usual_mOhm <= 0 or answered < _LEAST_ANSWERED:
        return fit
    return CurrentFit(
        rms_A=fit.rms_A, resistance_mOhm=stored(usual_mOhm), answered=stored(answered)
    )


def group_fits(pack: Pack, whole: TieredFit) -> list[GroupFit]:
    margins = {shape.signal: shape.margin / whole.sensitivity for shape in shapes_of(pack)}
    return [
        _group_fit(whole.signals[group.signal], span, margins[group.signal])
        for group, span in zip(pack.groups, pack.spans, strict=True)
    ]


def _group_fit(fit: SignalFit, span: slice, margin: float) -> GroupFit:
    offsets, sigma = np.array(fit.offsets[span]), float(np.median(fit.sigmas[span]))
    return GroupFit(
        mu_r=stored(offsets - np.median(offsets)),
        sigma=stored(sigma),
        limit=stored(np.hypot(fit.floor, 6 * sigma) * margin),
        alarm=fit.alarm,
        gross=fit.jump,
    )


def _remarks(rounds: Rounds, fit: SignalFit) -> list[str]:
    remarks, logged_s = [], rounds.logged_s.sum()
    if fit.held_s:
        remarks.append(
            f"the cells' readings are held for {fit.held_s:.3g} s, so they are not of "
            f"one moment. A jump must reach {fit.jump:.0f} mV to be found at once, and a frozen "
            "module may go unseen. Log whole sweeps if you can."
        )
    if logged_s < _SHORTEST_LOG_S or np.ptp(rounds.level) < _NARROWEST_LOG_MV:
        remarks.append(
            f"the log is short or narrow: {logged_s / 3600:.2g} h, in which the cells move by "
            f"{np.ptp(rounds.level):.0f} mV. Beyond that range the limits are wider. "
            "Train on whole cycles of charge and discharge if you can."
        )
    return remarks
