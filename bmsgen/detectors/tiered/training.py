"""Fits the tiered method. Sizes are in mV or °C.

The device goes on learning, so this only gives it a start, and the limits that the log calls for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsgen.detectors import advice
from bmsgen.detectors.channels import Floats, channel_spans, valid_readings, whole_groups
from bmsgen.detectors.fit import Method, Trained, TrainingLog, stored
from bmsgen.detectors.moments import check_rows
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.digest import Digest
from bmsgen.detectors.tiered.fit import GroupFit, SignalFit, TieredFit, current_shift_of
from bmsgen.detectors.tiered.ledger.training import fit_ledger
from bmsgen.detectors.tiered.patterns import Rehearsal, rehearse
from bmsgen.detectors.tiered.shape import kinds_of
from bmsgen.detectors.tiered.step import TieredDetector
from bmsgen.errors import BmsgenError
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import default_chunk_rows


@dataclass(frozen=True)
class Least:
    """What healthy packs do that one log may not show. The log can only raise these."""

    gross: float
    far: float
    alarm: float
    floor: float
    faint: float
    coarse_floor: float  # The floor for the usual sensors, whose step is 1 mV or 1 °C.
    warmth: float


LEAST: dict[Signal, Least] = {
    "voltage": Least(250.0, 150.0, 20.0, 2.5, 0.5, 5.0, 0.0),
    "temperature": Least(5.0, 10.0, 2.0, 0.2, 0.05, 2.5, 0.4),
}
_HOT_DEGC = 60.0
_LFP_PLATEAU_MV = (3100.0, 3450.0)
_LFP_KNEES_MV, _SLOPED_KNEE_MV = (3200.0, 3380.0), 3450.0
_MOST_WIDENING = 4.0
_FAINT_PER_DRIFT = 15.0
_USUAL_STEP = 1.0
_FEWEST_WIRE_STEPS = 30
_FEWEST_LEARNED_S = 4 * 3600


def train(log: TrainingLog, false_events_per_day: float) -> Trained:
    pack, digests = log.pack, _digest(log)
    signals: dict[Signal, SignalFit] = {}
    warnings = []
    for digest in digests:
        signal = digest.kind.signal
        fit, rehearsal = _fit_signal(digest, false_events_per_day / len(digests))
        signals[signal] = fit
        own = [index for index, group in enumerate(pack.groups) if group.signal == signal]
        offsets = [np.array(fit.offsets[pack.spans[index]]) for index in own]
        sigmas = [np.array(fit.sigmas[pack.spans[index]]) for index in own]
        warnings += advice.find_outliers([pack.groups[i] for i in own], offsets, sigmas)[1]
        if digest.kind.is_voltage:
            warnings += _remarks(digest, fit, rehearsal)
    cells = digests[0]
    squares, products = cells.load_steps
    resistance_mOhm = abs(products) / max(squares, 1.0)
    current_rms_A = stored(np.sqrt(np.mean(np.square(cells.blocks()[2], dtype=np.float64))))
    strength_A = 2 ** current_shift_of(current_rms_A) / 1000
    ledger, remark = fit_ledger(pack, cells.keeper.rounds(), strength_A, signals["voltage"].step)
    warnings += [remark] if remark else []
    wire_drop_mV, is_exact = _wire_drop_mV(cells, signals["voltage"])
    whole = TieredFit(
        period_s=log.period_s,
        current_rms_A=current_rms_A,
        stuck_A=stored(4 * signals["voltage"].stuck / resistance_mOhm) if resistance_mOhm else None,
        wire_drop_mV=wire_drop_mV,
        wire_drop_is_exact=is_exact,
        signals=signals,
        ledger=ledger,
    )
    return Trained(group_fits(pack, signals), warnings, whole)


def _digest(log: TrainingLog) -> list[Digest]:
    pack, digests = log.pack, list[Digest]()
    invalid = np.zeros(len(pack.cells) + len(pack.probes), np.int64)
    whole = np.zeros(len(pack.groups), np.int64)
    for chunk in log.chunks(default_chunk_rows(pack)):  # The weights go by chunks.
        if not digests:
            steps_ms = chunk.elapsed_ms[chunk.elapsed_ms > 0]
            period_s = float(np.median(steps_ms)) / 1000 if len(steps_ms) else 1.0
            units = pack.device.shown_per_count
            digests = [Digest(kind, units(kind.signal), period_s) for kind in kinds_of(pack)]
        valid = valid_readings(chunk)
        invalid += chunk.rows - valid.sum(axis=0)
        whole += whole_groups(pack, valid).sum(axis=0)
        for digest in digests:
            digest.add(chunk, valid[:, digest.kind.channels])
    _check_rows(pack, log.rows, invalid, whole)
    if log.period_s == 0:
        raise BmsgenError("time stands still in the training rows. Check the log's time column.")
    return digests


def _check_rows(pack: Pack, rows: int, invalid: Any, whole: Any) -> None:
    for group, span, count in zip(pack.groups, channel_spans(pack), whole.tolist(), strict=True):
        worst = group.channels[invalid[span].argmax()]
        check_rows(group, count, rows, f"{worst} is invalid in {invalid[span].max():,} of them")


def _fit_signal(digest: Digest, budget_per_day: float) -> tuple[SignalFit, Rehearsal]:
    kind, least = digest.kind, LEAST[digest.kind.signal]
    seen = digest.finest_changes[np.isfinite(digest.finest_changes)]
    step = round(float(np.median(seen)), 3) if len(seen) else _USUAL_STEP
    step = step if step <= least.gross / 4 else _USUAL_STEP
    # A coarse sensor can sit a whole step off for hours, and its pack is a real and restless one.
    coarseness = max(least.coarse_floor * min(step, _USUAL_STEP) ** 2, 1.5 * step)
    staleness = _staleness(digest)
    floor = max(least.floor, coarseness, staleness / 4)
    rehearsal = rehearse(digest, floor / 16)
    offsets = rehearsal.residuals.mean(axis=0)

    low_knee, high_knee = _knees(rehearsal.levels) if kind.is_voltage else (None, None)
    highest = rehearsal.levels + rehearsal.residuals.max(axis=1)
    between = (rehearsal.levels > (low_knee or -np.inf)) & (highest < (high_knee or np.inf))
    between |= not between.any()

    def widened(usual: float, sizes: Floats, factor: float) -> float:
        """By the second worst channel, since the worst may be failing."""
        return float(np.clip(factor * np.sort(sizes)[-2], usual, _MOST_WIDENING * usual))

    def largest(values: Floats) -> Floats:
        return np.asarray(np.abs(values[between]).max(axis=0))

    errors = np.abs(rehearsal.errors[between])
    sigmas = np.minimum(errors, floor / 2 + 4 * np.median(errors, axis=1)[:, None]).mean(axis=0)
    block_s = digest.rows_per_block * digest.period_s
    gross = widened(least.gross, digest.jumps + staleness, 1.25)
    alarm = max(least.alarm, 2 * floor)
    faint = max(least.faint, 1.5 * coarseness, staleness / 4)
    if not digest.has_balancing_flags:
        # Sound channels that drift by more than that are most likely being balanced.
        drift = np.sort((kind.hazard * rehearsal.totals[between]).max(axis=0))[-2]
        faint = max(faint, min(faint + _FAINT_PER_DRIFT * (drift - faint), floor + least.warmth))
    numbers = {
        "step": step,
        "gross": gross,
        "far": widened(least.far, largest(rehearsal.residuals - offsets) + staleness, 1.5),
        "floor": floor,
        "faint": faint,
        "alarm": alarm,
        "stuck": max(3 * step, 2 * staleness),
        "held_s": _held_rows(digest) * digest.period_s,
        "start_allowance": widened(
            alarm, alarm / 2 + largest(rehearsal.from_offsets) + staleness, 1.5
        ),
        "warmth": least.warmth,
        "margin": _margin(errors, sigmas, floor, block_s, budget_per_day),
        "level": rehearsal.levels.mean(),
        "usual_range": digest.usual_range,
        "learned_s": len(rehearsal.levels) * block_s,
        "offsets": offsets,
        "sigmas": sigmas,
        "patterns": rehearsal.patterns,
        "strengths": rehearsal.strengths,
    }
    hot = None if kind.is_voltage else stored(max(_HOT_DEGC, digest.highest + 10))
    rounded = {name: stored(values) for name, values in numbers.items()}
    return SignalFit(**rounded, hot=hot, low_knee=low_knee, high_knee=high_knee), rehearsal


def _knees(levels_mV: Floats) -> tuple[float, float | None]:
    """Those of LFP or of a sloped curve, but never where this pack mostly is."""
    lowest, low, middle = np.quantile(levels_mV, [0.02, 0.25, 0.5]).round().tolist()
    if _LFP_PLATEAU_MV[0] < middle < _LFP_PLATEAU_MV[1]:
        return min(_LFP_KNEES_MV[0], low), max(_LFP_KNEES_MV[1], middle + 10)
    return (min(_SLOPED_KNEE_MV, low) if middle > _SLOPED_KNEE_MV else lowest), None


def _margin(errors: Floats, sigmas: Floats, floor: float, block_s: float, budget: float) -> float:
    """By how much the usual limits must widen for the training rows to meet the budget."""
    spreads = np.maximum(errors.mean(axis=1, keepdims=True), sigmas.mean())
    ratios = errors * (errors > floor / 1.2)
    ratios /= rules.SIGMA_WEIGHT * sigmas + rules.SPREAD_WEIGHT * spreads + floor / 100
    lasting = np.minimum(ratios[1:], ratios[:-1])
    if not len(lasting):
        return 1.0
    lasting[:, lasting.max(axis=0).argmax()] = 0  # The worst channel may be failing.
    hours = np.arange(0, len(lasting), max(round(3600 / block_s), 1))
    peaks = np.sort(np.maximum.reduceat(lasting.max(axis=1), hours))[::-1]
    allowed = int(min(budget * len(errors) * block_s / 86400, len(peaks) - 1))
    return float(np.clip(1.2 * peaks[allowed], 1, _MOST_WIDENING))


def _wire_drop_mV(cells: Digest, fit: SignalFit) -> tuple[float | None, bool]:
    """Also whether it is so small, and so alike in all cells, that taking it off leaves no error.
    It is None if even a rough figure would be far off."""
    if len(cells.wire_steps) < _FEWEST_WIRE_STEPS:
        return None, False
    wires, steps = np.array(cells.wire_steps).T
    drop = float(np.median(steps / wires))
    errors = np.abs(steps - drop * wires)
    is_exact = (errors < fit.floor / 2).mean() >= 0.6 and abs(drop) <= fit.floor / 2
    is_usual = errors < (fit.floor if is_exact else fit.alarm) / 2
    if is_usual.mean() < 0.6 or abs(drop) > fit.far / 6:
        return None, False
    drop = wires[is_usual] @ steps[is_usual] / (wires[is_usual] @ wires[is_usual])
    return float(stored(drop)), bool(is_exact)


def _staleness(digest: Digest) -> float:
    """By how much held readings differ through being of different moments, where that matters."""
    size = float(np.sort(digest.jumps)[-2])
    return size if _held_rows(digest) and 2 * size > LEAST[digest.kind.signal].gross else 0.0


def _held_rows(digest: Digest) -> int:
    """For how many rows a logger repeats each reading, if it does so for more than 2 s."""
    rows = int(digest.run_rows[:-1].argmax())
    is_regular = 2 * digest.run_rows[max(rows - 1, 0) : rows + 2].sum() > digest.run_rows.sum()
    return rows if rows > 2 and is_regular and rows * digest.period_s > 2 else 0


def group_fits(pack: Pack, signals: dict[Signal, SignalFit]) -> list[GroupFit]:
    places = zip(pack.groups, pack.spans, strict=True)
    return [_group_fit(signals[group.signal], span) for group, span in places]


def _group_fit(fit: SignalFit, span: slice) -> GroupFit:
    offsets, sigma = np.array(fit.offsets[span]), float(np.median(fit.sigmas[span]))
    usual = fit.margin * (rules.SIGMA_WEIGHT * sigma + rules.SPREAD_WEIGHT * np.mean(fit.sigmas))
    return GroupFit(
        mu_r=stored(offsets - np.median(offsets)),
        sigma=stored(sigma),
        limit=stored(max(fit.floor, usual)),
        alarm=fit.alarm,
        gross=fit.gross,
    )


def _remarks(cells: Digest, fit: SignalFit, rehearsal: Rehearsal) -> list[str]:
    remarks = []
    if _staleness(cells):
        rows = _held_rows(cells)
        remarks.append(
            f"the cells' readings are held for {rows * cells.period_s:.3g} s, so they are not of "
            f"one moment. A jump must reach {fit.gross:.0f} mV to be found at once, and a frozen "
            "module may go unseen. Log whole sweeps if you can."
        )
    if fit.learned_s < _FEWEST_LEARNED_S or np.ptp(rehearsal.levels) < 50:
        remarks.append(
            f"the log is short or narrow: {fit.learned_s / 3600:.2g} h, in which the cells move by "
            f"{np.ptp(rehearsal.levels):.0f} mV. The device goes on learning, and its limits are "
            "wider until it has. Train on whole cycles of charge and discharge if you can."
        )
    return remarks


METHOD = Method(GroupFit, train, TieredDetector, TieredFit)
