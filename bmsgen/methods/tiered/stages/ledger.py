"""Keeps five figures of each cell, all against the median cell, whose charge is q:

residual = OCV(q + charge + capacity · (q − top)) − OCV(q) + offset − resistance · drop
d(charge)/dt = −leak − bled
"""

from typing import NamedTuple

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.methods.tiered.arithmetic import Number, between, clamp
from bmsgen.methods.tiered.constants import (
    CAPACITY,
    CHARGE,
    DRAINED,
    LEAK,
    OFFSET,
    RESISTANCE,
    SOUND,
)
from bmsgen.methods.tiered.fields import UNLEARNED
from bmsgen.methods.tiered.stages.kalman import Filter, level_at, slope_at
from bmsgen.methods.tiered.stages.ledger_pack import pack_charge
from bmsgen.methods.tiered.stages.rounds import allowances, knee_depth
from bmsgen.methods.tiered.workspace import Setting, Stages

SURPRISE_STEPS, MOST_8 = 16, 127


class Placing(NamedTuple):
    lever: Floats  # The charge that a unit of capacity costs here, in percent.
    charge: Floats
    apart: Floats
    error: Floats


def filters(s: Setting, state: Stages) -> Filter:
    return Filter(s.a, state.ledger.figures, state.ledger.covariance)


def judged_figures(s: Setting, state: Stages) -> Floats:
    """[figure, row, cell]. The charge that is lacking, and the resistance beyond the usual one."""
    figures, usual = filters(s, state).x.copy(), state.ledger.usual_resistance
    figures[CHARGE] *= -1
    figures[RESISTANCE] = s.a.bounded(figures[RESISTANCE] - usual * s.a.one) * (usual != UNLEARNED)
    return figures


def place_cells(s: Setting, state: Stages) -> Placing:
    a, k, own, x, q = s.a, s.k, state.ledger, filters(s, state).x, pack_charge(s, state)
    lever = a.times(q - s.fit.ledger.top, k.CAPACITY_UNIT_SHARE)
    charge = a.plus(q + a.times(x[CHARGE], k.CHARGE_UNIT), x[CAPACITY], lever)
    apart = a.bounded(level_at(s, charge) - own.rested)
    error = state.input.residual[:, s.cells.channels] - apart - a.times(x[OFFSET], k.OFFSET_UNIT_mV)
    return Placing(
        lever, charge, apart, a.plus(error, x[RESISTANCE], a.times(own.drop, k.RESISTANCE_UNIT))
    )


def widen(s: Setting, cells: Filter, size: Number, chosen: Flags | bool = True) -> None:
    """Something has changed, and what follows will show which figure it was."""
    for figure, jump in enumerate(s.tables["cell_jumps"]):
        cells.p[figure] = s.a.plus(cells.p[figure], jump, s.a.squared(size) * chosen)


def noise_of(s: Setting, state: Stages, placing: Placing) -> Floats:
    a, k, own, residual = s.a, s.k, state.ledger, state.input.residual[:, s.cells.channels]
    # Neighbours share a sense wire, and a bad one moves them alike in opposite ways.
    others = residual[:, s.before], residual[:, s.after]
    wire = np.maximum(
        *(np.minimum(np.abs(residual), np.abs(each)) - np.abs(residual + each) for each in others)
    )
    share = a.times(own.figures[..., RESISTANCE], k.RESISTANCE_UNIT)
    noise = a.times(own.drop, a.combined(k.DROP_NOISE, a.times(share, k.OWN_DROP_NOISE)))
    depth = knee_depth(s, state, s.cells, state.input.level[:, s.cells.at], residual)
    noise = a.combined(noise, a.times(a.combined(placing.apart, depth), k.APART_NOISE))
    noise = a.combined(noise, a.combined(s.fit.ledger.least_noise, own.peers_noise))
    noise = a.combined(noise, a.times(np.maximum(wire, 0), k.WIRE_NOISE))
    return a.combined(noise, allowances(s, state)[:, s.cells.channels])


def measure_cells(s: Setting, state: Stages, is_due: Flags) -> None:
    a, k, own, cells, placing = s.a, s.k, state.ledger, filters(s, state), place_cells(s, state)
    lowest = own.rested + np.minimum(placing.apart, state.input.residual[:, s.cells.channels])
    is_due = (
        is_due & ~np.isnan(state.work(s.cells.channels)) & (lowest > s.fit.ledger.knot_levels[0])
    )
    width = between(
        a.times(a.root(cells.p[CHARGE]), k.CHARGE_UNIT), k.NARROWEST_percent, k.WIDEST_percent
    )
    slope, misfit, effects = (
        slope_at(s, placing.charge, width),
        placing.error - own.middle,
        np.zeros(cells.x.shape),
    )
    effects[CHARGE], effects[CAPACITY] = (
        a.times(slope, k.CHARGE_UNIT),
        a.times(slope, placing.lever),
    )
    effects[RESISTANCE], effects[OFFSET] = -a.times(own.drop, k.RESISTANCE_UNIT), k.OFFSET_UNIT_mV
    noise = a.times(noise_of(s, state, placing), k.CORRELATION_ROOT)
    effects, error, noise = cells.normalised(effects, misfit, noise)

    noise, (variance, shared) = a.squared(noise), cells.project(effects, is_due)
    deviations = a.over(error, a.root(variance + a.times(noise, k.PER_CORRELATION)))
    news = a.times(clamp(deviations, k.MOST_SURPRISE), SURPRISE_STEPS)
    surprise = a.towards(own.surprise, news, k.SURPRISE_GAIN)
    has_changed = is_due & (np.abs(surprise) > a.times(k.LASTING_SURPRISE, SURPRISE_STEPS))
    if has_changed.any():
        size = a.over(np.abs(misfit), np.maximum(k.JUMP_mV, a.times(slope, k.NARROWEST_percent)))
        # The other figures step once, but a leak that is too large surprises again.
        grown = a.times(cells.p[LEAK], k.LEAK_GROWTH)
        np.copyto(cells.p[LEAK], grown, where=has_changed & (surprise < 0))
        widen(s, cells, np.minimum(size, k.LARGEST_JUMP), has_changed)
        variance, shared = cells.project(effects, is_due)
    np.copyto(own.surprise, clamp(surprise, MOST_8) * ~has_changed, where=is_due)
    variance = a.bounded(variance + noise)
    x, p = cells.corrected(shared, variance, clamp(error, a.times(a.root(variance), k.ERROR_CLIP)))
    np.copyto(cells.x, x, where=is_due)
    np.copyto(cells.p, p, where=is_due)


def judge_cells(s: Setting, state: Stages, is_due: Flags) -> None:
    """A figure must be large enough to matter, beyond the peers', and beyond its own error. The
    gravest cause that passes is the verdict."""
    a, k, fit, own, cells = s.a, s.k, s.fit.ledger, state.ledger, filters(s, state)
    is_sure = (own.usual_resistance == UNLEARNED) & (
        cells.p[RESISTANCE] < s.tables["cell_known"][RESISTANCE]
    )
    usual = np.minimum(
        a.times(cells.x[RESISTANCE], 1), fit.trained_resistance + k.MOST_USUAL_RESISTANCE
    )
    np.copyto(own.usual_resistance, clamp(usual, MOST_8), where=is_sure & is_due)
    sizes = judged_figures(s, state)
    sizes[OFFSET] = np.abs(sizes[OFFSET])
    # Balancing that is miscounted looks like a leak of a full cell.
    sizes[LEAK] *= cells.x[CHARGE] <= fit.leaking_below
    verdict, found = own.verdict, 0 * own.verdict
    # A cell that is much larger than the median one is new, and the curve fits it less well.
    largest = a.over(np.maximum(-cells.x[CAPACITY], 0), fit.least[CAPACITY])
    for tried in OFFSET, DRAINED, RESISTANCE, CAPACITY, LEAK:
        figure, is_held = tried % DRAINED, own.verdict == tried
        least = fit.least[figure]
        if figure == RESISTANCE:
            least = least + np.abs(own.usual_resistance) * k.USUAL_RESISTANCE_SHARE
        peers = a.times(own.peer_figures[:, figure, None], k.PEER_FIGURES_WEIGHT)
        # A verdict ends when its figure falls, and not when a surprise makes that unsure.
        unsure = np.minimum(2 * a.root(cells.p[figure]), np.where(is_held, least, a.largest))
        error = a.combined(unsure, a.times(a.squared(largest), a.times(least, k.CROSS_SHARE)))
        limit = a.times(a.bounded(np.maximum(least, peers) + error), s.fit.input.margin[0])
        ratio = a.over(np.maximum(sizes[figure], 0), limit)
        passes = ratio > np.where(is_held, a.one / 2, a.one)
        largest = np.maximum(largest, ratio * (figure != CHARGE))
        verdict, found = np.where(passes, tried, verdict), np.where(passes, ratio, found)
    chart_s, is_named = s.judge(own.chart_s, own.verdict != SOUND, found, k.LEDGER_EVIDENCE_s)
    np.copyto(own.chart_s, chart_s, where=is_due)
    np.copyto(own.verdict, verdict * is_named, where=is_due)
