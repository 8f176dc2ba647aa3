"""Joins the ledger to the faster tiers and to the state machine."""

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.results import Cause, Tier
from bmsgen.detectors.tiered import rules as tiered
from bmsgen.detectors.tiered.arithmetic import clamp
from bmsgen.detectors.tiered.ledger import reading, rota, rules
from bmsgen.detectors.tiered.ledger.book import Glance
from bmsgen.detectors.tiered.ledger.rules import Verdict
from bmsgen.detectors.tiered.shape import Kind
from bmsgen.detectors.tiered.states import Finding, State
from bmsgen.detectors.tiered.workspace import Workspace


def steps_per_count(cells: Kind) -> int:
    return 1000 * rules.MV // cells.counts_per_unit


def probe_pitch(cells: int, probes: int) -> int:
    """Out of 2^16. Probes are taken to be spread evenly along the cells."""
    return (probes << 15) // cells


def keep_ledger(w: Workspace, bled: Flags | None, elapsed_ms: int) -> None:
    """At short periods, a chore waits for a sample on which the other tiers have no slow work."""
    book = w.book
    strength = clamp(w.pack.current_mA >> w.limits.current_shift, rules.LARGEST_LOAD)
    rota.count(book, strength, elapsed_ms)
    most = (w.pack.ticks == 0) + (elapsed_ms >> 10)
    if most and rota.is_due(book):
        rota.do_chores(book, _glance(w, bled), most)


def _glance(w: Workspace, bled: Flags | None) -> Glance:
    a, cells, steps = w.arithmetic, w.cells, steps_per_count(w.cells.kind)
    is_hot = none = np.zeros(cells.kind.count, bool)
    for probes in w.views[1:]:
        pitch = probe_pitch(cells.kind.count, probes.kind.count)
        nearest = (2 * np.arange(cells.kind.count) + 1) * pitch >> 16
        is_hot = (probes.is_named & (probes.error + probes.drift > 0))[nearest]
    return Glance(
        a.down(cells.signal.level_fast * steps, tiered.FINE_BITS),
        clamp(a.down(w.pack.current_fast, tiered.FINE_BITS), rules.LARGEST_LOAD),
        a.down(cells.fast * steps, tiered.FINE_BITS),
        none if bled is None else bled,
        (cells.doubt_ms != 0) | (cells.state == State.FROZEN),
        cells.is_named & (np.abs(cells.error) > cells.limits.least_limit),
        is_hot,
    )


def pass_verdicts(w: Workspace) -> None:
    """Once in each round of the faster tiers, so that no event expires while its cause lasts."""
    verdict, cells = w.book.verdict, w.cells
    if verdict.any():
        cells.react((verdict == Verdict.HOLDS) & cells.is_named, Finding.DOUBT)
        cells.react((verdict > Verdict.HOLDS) & (verdict < Verdict.SHORT), Finding.OVER)
        cells.react(verdict == Verdict.SHORT, Finding.GRAVE)
    if rota.is_judging(w.book):
        tiers = w.arrays["tiers"][: w.cell_groups]
        tiers[:] = tiers & int(Tier.CHANGE) | int(Tier.LEDGER)


def diagnosis(w: Workspace, cell: int, cause: Cause, size: int) -> tuple[Cause, int]:
    """A runaway overrules the ledger's cause, and a bad sense wire explains an offset."""
    verdict = Verdict(w.book.verdict[cell])
    weakest = Verdict.CAPACITY if cause == Cause.SENSE_WIRE else Verdict.OFFSET
    if cause == Cause.RUNAWAY or verdict < weakest:
        return cause, size
    return reading.CAUSES[verdict], reading.size_of(w.book, cell, steps_per_count(w.cells.kind))
