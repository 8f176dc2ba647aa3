"""The turns of the ledger's round."""

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.methods.tiered.arithmetic import between
from bmsgen.methods.tiered.constants import (
    CAPACITY,
    CHARGE,
    LEAK,
)
from bmsgen.methods.tiered.stages.input import is_believed
from bmsgen.methods.tiered.stages.kalman import FIGURES, level_at
from bmsgen.methods.tiered.stages.ledger import (
    filters,
    judge_cells,
    judged_figures,
    measure_cells,
    place_cells,
)
from bmsgen.methods.tiered.stages.ledger_pack import follow_pack, pack_charge
from bmsgen.methods.tiered.stages.rounds import distrust_of, scatter_of
from bmsgen.methods.tiered.workspace import Part, Setting, Stages


def measure_and_judge(s: Setting, state: Stages, part: Part) -> None:
    if (is_due := part.of(s.cells.shape.count)).any():
        measure_cells(s, state, is_due)
        judge_cells(s, state, is_due)


def count_bleeding(s: Setting, state: Stages) -> None:
    """The balancer's current takes a small cell further. A spell is miscounted by up to a round."""
    a, fit, logged_h = s.a, s.fit.ledger, state.round.logged_h
    if (bled_samples := state.input.bled[:, s.cells.channels]).any():
        cells = filters(s, state)
        further = a.one + a.times(cells.x[CAPACITY], s.k.CAPACITY_UNIT_SHARE)
        rate = a.times(np.where(cells.x[CHARGE] < 0, fit.feed, fit.bleed), further)
        bled = a.times(a.times(rate, logged_h), a.over(bled_samples, state.input.samples))
        cells.x[CHARGE] = a.bounded(cells.x[CHARGE] - bled)
        cells.p[CHARGE] = a.plus(cells.p[CHARGE], bled, a.times(rate, logged_h))


def count_round(s: Setting, state: Stages, _: Part) -> Flags:
    """Gives whether the ledger's own round is due. Time without a trusted current is unseen."""
    a, fit, own, logged_h = s.a, s.fit.ledger, state.ledger, state.round.logged_h
    is_seen = (distrust_of(s, state) != a.one) & (fit.percent_per_load_h != 0)
    own.blind_h = a.bounded(own.blind_h + logged_h)
    own.unseen_h = a.bounded(own.unseen_h + state.round.gap_h + logged_h * ~is_seen)
    own.logged_h = a.bounded(own.logged_h + logged_h * is_seen)
    # The filtered current is counted, so that the charge lags as the level does.
    load = state.input.load[:, s.cells.at] * is_seen
    own.moved = a.plus(own.moved, -load, a.times(fit.percent_per_load_h, logged_h))
    return np.asarray(own.logged_h[:, 0] >= s.k.LEDGER_ROUND_h)


def open_round(s: Setting, state: Stages, _: Part) -> None:
    """Follows the median cell. Each figure in turn is then measured anew from that cell's."""
    a, k, own, cells = s.a, s.k, state.ledger, filters(s, state)
    follow_pack(s, state)
    own.rested = level_at(s, pack_charge(s, state))
    rows, figure = np.arange(len(own.rested)), own.next_figure[:, 0].astype(int)
    believed, is_charge = is_believed(s, state)[:, s.cells.channels], own.next_figure == CHARGE
    figures = np.where(believed, judged_figures(s, state)[figure, rows], np.nan)
    state.hand_on(s.cells.channels, figures)
    middle = a.median(figures) * np.where(is_charge, -1, 1)
    cells.x[figure, rows] = a.bounded(cells.x[figure, rows] - middle)
    # The cap keeps large faults in many cells from hiding each other.
    cap = a.combined(a.root(s.tables["cell_priors"][figure, None]), scatter_of(s, state, s.cells))
    # Cells that have charge to spare do not excuse one that lacks it.
    peers = a.ranked(np.where(is_charge, figures, np.abs(figures)), k.LEDGER_PEERS_SHARE)
    own.peer_figures[rows, figure] = between(peers, 0, cap)[:, 0]
    own.next_figure = (own.next_figure + 1) % len(FIGURES)


def predict_cells(s: Setting, state: Stages, part: Part) -> None:
    """Lets the time of the ledger's round pass, and hands on the cells' errors."""
    a, k, own, cells = s.a, s.k, state.ledger, filters(s, state)
    is_due = part.of(s.cells.shape.count)
    elapsed_h = a.bounded(own.logged_h + own.unseen_h) * is_due
    cells.carry(LEAK, -a.times(elapsed_h, k.CHARGE_PER_LEAK_HOUR))
    days = a.times(elapsed_h, k.DAYS_PER_HOUR)
    cells.wander(s.tables["cell_walks"], s.tables["cell_priors"], days)
    believed = is_believed(s, state)[:, s.cells.channels]
    state.hand_on(s.cells.channels, np.where(believed, place_cells(s, state).error, np.nan), is_due)


def compare_cells(s: Setting, state: Stages, _: Part) -> Flags:
    """Finds what the cells' errors have in common, and gives whether the pack is on its curve."""
    a, k, own, q = s.a, s.k, state.ledger, pack_charge(s, state)
    own.middle = a.median(state.work(s.cells.channels))
    errors = a.bounded(state.work(s.cells.channels) - own.middle)
    state.hand_on(s.cells.channels, errors)
    own.peers_noise = a.times(a.ranked(np.abs(errors), k.LEDGER_PEERS_SHARE), k.PEERS_NOISE)
    is_on_curve = (q > 0) & (q < s.fit.ledger.top + k.BEYOND_TOP_percent)
    own.blind_h = own.blind_h * ~is_on_curve
    own.logged_h = own.unseen_h = own.moved = 0 * q
    return np.asarray(is_on_curve[:, 0])
