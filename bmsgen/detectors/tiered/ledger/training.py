"""Fits the ledger: the cell type, its balancer and its links, and then the limits, by running the
ledger itself over the training log."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.fit import stored
from bmsgen.detectors.tiered.arithmetic import Arithmetic
from bmsgen.detectors.tiered.ledger import rota, rules
from bmsgen.detectors.tiered.ledger.book import Book, Glance, first_state
from bmsgen.detectors.tiered.ledger.curve import fit_cell_type, instant_mOhm
from bmsgen.detectors.tiered.ledger.fit import (
    BEAT_H,
    FIGURE_UNITS,
    CellType,
    LedgerFit,
    Limits,
    OwnCells,
    ledger_numbers,
)
from bmsgen.detectors.tiered.ledger.rounds import Rounds
from bmsgen.detectors.tiered.ledger.rules import Figure
from bmsgen.pack.description import Pack

_FEWEST_ROUNDS = 100
_LEAST_SWING_MV = 30.0
_WORST_FIT_MV = 15.0
_ACTIVE_EFFICIENCY = 0.85
_UNSURE_ALLOWANCE = 0.08
# Bleeding that is not counted takes charge, and moves readings through the sense wires.
_UNCOUNTED = {"deficit_percent": 1.5, "step_mV": 6.0}
_FLAT_SLACK, _SLACK_PER_MV = 0.6, 0.1  # In percent of the span.
_WIDEST = Limits(step_mV=500, slack_percent=40, self_discharge_percent_per_day=0.3)
_OFF = "the ledger is off, so leaks, resistance and capacity are not told apart: "


def fit_ledger(
    pack: Pack, rounds: Rounds | None, strength_A: float, sensor_step_mV: float
) -> tuple[LedgerFit | None, str | None]:
    """Also a remark, which says why if there is no fit."""
    if rounds is None or np.count_nonzero(rounds.is_steady) < _FEWEST_ROUNDS:
        return None, _OFF + "it needs 4 hours of rows that are at most 2 minutes apart."
    if np.ptp(rounds.current_A) == 0:
        return None, _OFF + "the log has no current. Log the pack's current as well."
    ohms = float(instant_mOhm(rounds, rounds.level_mV))
    if ohms <= 0:
        return None, _OFF + "the cells do not fall with the current. Check its column and its sign."
    if np.ptp(rounds.level_mV + ohms * rounds.current_A) < _LEAST_SWING_MV:
        return None, _OFF + "the charge hardly moves. Train on whole cycles."
    cell, error_mV = fit_cell_type(rounds)
    if error_mV > _WORST_FIT_MV:
        return None, _OFF + "no curve fits the cells' voltage and the current. Check the current."
    fit = LedgerFit(cell=cell, limits=_WIDEST, links_mOhm=stored(_links(pack, rounds, ohms)))
    fit, least, remark = _with_balancer(pack, rounds, fit, strength_A)
    least = _for_the_readings(least, cell, sensor_step_mV)
    rehearsal = _rehearse(rounds, fit, strength_A)
    limits = _limits(rehearsal, least)
    return fit.model_copy(update={"limits": limits, "own": _own(rehearsal, limits)}), remark


def _for_the_readings(least: Limits, cell: CellType, sensor_step_mV: float) -> Limits:
    """A coarse sensor can sit a whole step off for hours. A flat curve is read at its knees, where
    balancing makes the errors larger."""
    slack = max(least.slack_percent, _FLAT_SLACK * cell.is_flat, _SLACK_PER_MV * sensor_step_mV)
    step_mV = max(least.step_mV, 1.2 * sensor_step_mV)
    return least.model_copy(update={"slack_percent": stored(slack), "step_mV": stored(step_mV)})


def _links(pack: Pack, rounds: Rounds, ohms: float) -> Floats:
    """A link in a sense span adds a resistance that does not move with the cell's. It shows as a
    place that is high in most modules, or as a cell far beyond the others."""
    own = instant_mOhm(rounds, rounds.residuals_mV)
    own -= np.median(own)
    spread = max(1.48 * float(np.median(np.abs(own))), ohms / 50)
    links = np.where(own > 4 * spread, own, 0.0)
    sizes = {len(group.channels) for group in pack.groups if group.signal == "voltage"}
    if len(sizes) == 1 and len(own) >= 3 * min(sizes):
        by_place = own.reshape(-1, min(sizes))
        within = by_place - np.median(by_place, axis=1, keepdims=True)
        usual = np.median(within, axis=0)
        scatter = max(1.48 * float(np.median(np.abs(within - usual))), ohms / 50)
        usual = np.tile(usual * (usual > 4 * scatter / np.sqrt(len(within))), len(within))
        links = np.where(own - usual > 4 * spread, own, usual)
    return links


@dataclass(frozen=True)
class _Rehearsal:
    """Of each round in which the ledger was read. Figures are in the units of `OwnCells`."""

    rounds: NDArray[np.int64]
    days: Floats
    life_days: Floats
    figures: Floats  # [round, cell, figure]
    losses_percent: Floats
    beyond_gate_mV: Floats
    knows_resistance: Flags


def _rehearse(rounds: Rounds, fit: LedgerFit, strength_A: float) -> _Rehearsal:
    cells = rounds.residuals_mV.shape[1]
    fitted = ledger_numbers(fit, cells, 0.0, strength_A)
    book = Book(fitted, first_state(fitted), Arithmetic())
    pack, none, rows = book.pack, np.zeros(cells, bool), []
    strengths = (rounds.current_A / strength_A).clip(-rules.LARGEST_LOAD, rules.LARGEST_LOAD)
    days = np.cumsum(rounds.gap_ms + rules.BEAT_MS) / 86_400_000
    for index, (level_mV, drawn_Ah, gap_ms) in enumerate(
        zip(rounds.level_mV.tolist(), rounds.drawn_Ah.tolist(), rounds.gap_ms.tolist(), strict=True)
    ):
        pack.moved, pack.logged_ms = drawn_Ah / BEAT_H / strength_A * 1024, rules.BEAT_MS
        pack.gap = min(pack.gap + (int(gap_ms) >> 10), rules.LONGEST_GAP)
        readings, bled = rounds.residuals_mV[index] * rules.MV, rounds.is_bled[index]
        glance = Glance(level_mV * rules.MV, float(strengths[index]), readings, bled, *[none] * 3)
        rota.do_chores(book, glance, len(rota.CHORES))
        if pack.is_used and book.is_warm and index % 2:
            is_seen = (book.segment < rules.UNREAD) & book.is_clear
            own = np.abs(book.figures[:, Figure.CHARGE]) * pack.slope / 2 ** (rules.SLOPE_BITS + 2)
            rows.append((
                index, days[index], pack.life / rules.DAY, book.figures.astype(np.float32),
                book.loss / rules.PERCENT,
                (np.abs(book.residual) - pack.gate - own) * is_seen / rules.MV,
                pack.resistance_rounds == rules.RESISTANCE_ROUNDS,
            ))  # fmt: skip
    shapes = ((), (), (), (cells, len(Figure)), (cells,), (cells,), ())
    columns = [np.array([row[k] for row in rows]).reshape(-1, *s) for k, s in enumerate(shapes)]
    columns[3] = columns[3] / np.array(list(FIGURE_UNITS.values()), np.float32)
    columns[6] = columns[6].astype(bool)
    return _Rehearsal(*columns)


def _with_balancer(
    pack: Pack, rounds: Rounds, fit: LedgerFit, strength_A: float
) -> tuple[LedgerFit, Limits, str | None]:
    """The less is known of the balancer, the more a leak must show."""
    unsure = Limits(allowance_percent_per_day=_UNSURE_ALLOWANCE)
    uncounted = unsure.model_copy(update=_UNCOUNTED)
    bleed_mA = pack.bleed_mA
    if not rounds.is_bled.any():
        return fit.model_copy(update={"bleed_mA": bleed_mA or 0.0}), uncounted, None
    is_active = _is_active(rounds)
    least, remark = unsure if is_active else Limits(), None
    if bleed_mA is None:
        bleed_mA = _estimate_bleed_mA(rounds, fit, strength_A, is_active)
        if bleed_mA is None:
            remark = (
                "the log does not show how much the balancer draws, so a leak that the balancer "
                "makes up for will not be seen. Give --bleed-ma."
            )
            return fit, uncounted, remark
        least, remark = unsure, (
            f"the balancer seems to draw about {bleed_mA:.3g} mA. Give --bleed-ma, and smaller "
            "leaks will be found."
        )  # fmt: skip
    feed_mA = stored(_ACTIVE_EFFICIENCY * bleed_mA) if is_active else None
    return fit.model_copy(update={"bleed_mA": stored(bleed_mA), "feed_mA": feed_mA}), least, remark


def _is_active(rounds: Rounds) -> bool:
    """A passive balancer flags only cells that are above the others. An active one feeds too."""
    is_mixed = rounds.is_bled.any(axis=1) & ~rounds.is_bled.all(axis=1)
    residuals, is_bled = rounds.residuals_mV[is_mixed], rounds.is_bled[is_mixed]
    others = (residuals * ~is_bled).sum(axis=1) / (~is_bled).sum(axis=1)
    return bool(4 * np.count_nonzero(is_bled & (residuals < others[:, None])) > is_bled.sum())


def _estimate_bleed_mA(
    rounds: Rounds, fit: LedgerFit, strength_A: float, is_active: bool
) -> float | None:
    """From day to day, a cell's charge falls with the time for which it was bled."""
    seen = _rehearse(rounds, fit, strength_A)
    ends = np.flatnonzero(np.diff(seen.days // 1))[1:]
    if len(ends) < 4:
        return None
    sides = np.where(is_active & (rounds.residuals_mV < 0), -_ACTIVE_EFFICIENCY, 1.0)
    hours = np.cumsum(rounds.is_bled * sides, axis=0)[seen.rounds[ends]] * BEAT_H
    lost_mAh = -seen.figures[ends, :, Figure.CHARGE] * fit.cell.span_Ah * 10
    trends = np.column_stack([np.ones(len(ends)), seen.days[ends]])

    def unexplained(values: NDArray[Any]) -> Floats:
        """Without what all cells share, and without each cell's steady self-discharge."""
        values = values - values.mean(axis=1, keepdims=True)
        return np.asarray(values - trends @ np.linalg.lstsq(trends, values)[0]).ravel()

    hours, lost_mAh = unexplained(hours), unexplained(lost_mAh)
    squares = max(float(hours @ hours), 1e-9)
    bleed_mA = float(hours @ lost_mAh) / squares
    error_mA = float(np.std(lost_mAh - bleed_mA * hours)) / np.sqrt(squares)
    return bleed_mA if bleed_mA > 10 * error_mA else None


def _limits(seen: _Rehearsal, least: Limits) -> Limits:
    """By the second worst cell, since the worst may be failing."""

    def second(by_cell: Floats) -> float:
        return float(np.sort(by_cell)[-2])

    found = {}
    figures = seen.figures
    settled = seen.life_days > min(
        rules.CAPACITY_AGE / rules.DAY, seen.life_days.max(initial=0) / 2
    )
    if settled.any():
        charges = figures[settled, :, Figure.CHARGE]
        found["step_mV"] = 1.2 * second(np.quantile(seen.beyond_gate_mV[settled], 0.999, axis=0))
        # The wander of the charge within a day or so, less what a far cell is allowed anyway.
        days = np.flatnonzero(np.diff(seen.days[settled] // 1, prepend=-1))
        losses = seen.losses_percent[settled]
        swings = np.maximum.reduceat(losses, days) - np.minimum.reduceat(losses, days)
        own = 0.375 * np.maximum(np.abs(charges).mean(axis=0) - 1, 0)
        found["slack_percent"] = second(np.quantile(swings, 0.75, axis=0) - own)
    if seen.life_days.max(initial=0) * rules.DAY >= rules.CAPACITY_AGE:
        found["capacity_percent"] = 1.5 * second(figures[settled, :, Figure.CAPACITY].max(axis=0))
    if seen.life_days.max(initial=0) * rules.DAY >= 2 * rules.LEAK_AGE:
        found["self_discharge_percent_per_day"] = 1.3 * second(figures[-1, :, Figure.LEAK])
    if seen.knows_resistance.any():
        resistances = figures[seen.knows_resistance, :, Figure.RESISTANCE]
        usual = np.median(resistances, axis=0)
        found["added_resistance_percent"] = 2.2 * second(np.abs(resistances - usual).max(axis=0))
        found["resistance_percent"] = 1.5 * second(usual)
    return least.model_copy(
        update={name: stored(max(value, getattr(least, name))) for name, value in found.items()}
    )


def _own(seen: _Rehearsal, limits: Limits) -> OwnCells | None:
    if seen.life_days.max(initial=0) * rules.DAY < rules.CAPACITY_AGE:
        return None
    if not seen.knows_resistance.any():
        return None
    figures = seen.figures[-1].astype(np.float64)
    resistances = seen.figures[seen.knows_resistance, :, Figure.RESISTANCE]
    figures[:, Figure.RESISTANCE] = np.median(resistances, axis=0)
    most = limits.self_discharge_percent_per_day
    figures[:, Figure.LEAK] = figures[:, Figure.LEAK].clip(-most / 4, most)
    columns = dict(zip(FIGURE_UNITS, stored(figures.T.round(4)), strict=True))
    return OwnCells(days=stored(seen.life_days[-1]), **columns)
