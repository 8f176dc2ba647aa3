"""A cell's ledger as firmware reads it: in plain units, each figure with its error."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.results import Cause
from bmsgen.detectors.tiered.arithmetic import Number, clamp
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.book import Book
from bmsgen.detectors.tiered.ledger.rules import LARGEST, Figure, Stage, Verdict
from bmsgen.detectors.tiered.ledger.verdicts import knows_capacity, sensor_offsets
from bmsgen.fixedpoint.arithmetic import square_root

Ledgers = NDArray[np.void]  # [cells] of `LEDGER_DTYPE`.


class Known(IntFlag):
    """Bits of `known`. A figure whose bit is clear is zero, as is its error."""

    CHARGE = 1
    LEAK = 2
    RESISTANCE = 4
    CAPACITY = 8


FIGURES = {
    Known.CHARGE: "charge_mAh",
    Known.LEAK: "leak_uA",
    Known.RESISTANCE: "resistance_uOhm",
    Known.CAPACITY: "capacity_bp",  # Basis points: hundredths of a percent.
}
# The fields of the C `cell_ledger_t`, packed and little-endian.
LEDGER_DTYPE = np.dtype(
    [(name + end, "<i4") for name in FIGURES.values() for end in ("", "_error")]
    + [("known", "u1"), ("cause", "u1")]
)
CAUSES = {
    Verdict.SOUND: Cause.UNKNOWN,
    Verdict.HOLDS: Cause.UNKNOWN,
    Verdict.OFFSET: Cause.SENSOR_OFFSET,
    Verdict.CAPACITY: Cause.CAPACITY,
    Verdict.RESISTANCE: Cause.RESISTANCE,
    Verdict.LEAK: Cause.LEAK,
    Verdict.SHORT: Cause.LEAK,
}
_LARGEST_UA = 1 << 28


def read_ledgers(book: Book) -> Ledgers:
    ledgers = np.zeros(book.count, LEDGER_DTYPE)
    for cell in range(book.count):
        ledgers["cause"][cell] = CAUSES[Verdict(book.verdict[cell])]
        for bit, found in zip(FIGURES, _figures(book, cell), strict=True):
            if found:
                ledgers["known"][cell] |= bit
                ledgers[FIGURES[bit]][cell], ledgers[f"{FIGURES[bit]}_error"][cell] = found
    return ledgers


def size_of(book: Book, cell: int, steps_per_count: int) -> int:
    """Of a cell's fault, in the unit of its cause. It is what the fault adds to the cell's own."""
    verdict = book.verdict[cell]
    if verdict >= Verdict.LEAK:
        size = _times(book, _current_uA(book, book.loss[cell], book.window[cell]), 328)
    elif verdict == Verdict.RESISTANCE:
        added = book.added_resistances()[cell]
        size = _times(book, _times(book, book.limits.unit_uOhm, added), 3277)
    elif verdict == Verdict.CAPACITY:
        size = -_capacity_bp(book, cell)
    else:
        size = _times(book, sensor_offsets(book)[cell], (1 << 15) // steps_per_count)
    return int(clamp(size, LARGEST))


def _figures(book: Book, cell: int) -> list[tuple[Number, Number] | None]:
    a, pack, limits, figures = book.arithmetic, book.pack, book.limits, book.figures[cell]
    stage, is_far = book.stage[cell], book.is_far()[cell]
    charge = leak = resistance = capacity = None
    if not pack.warm_rounds:  # No current has flowed, so there is only what training left.
        return [None] * len(FIGURES)
    capacity_error = _error_of(book, pack.covariance[5])
    shift = clamp(book.shifts(pack.position)[cell], LARGEST)
    if book.is_warm:
        error = _error_of(book, pack.covariance[0]) + a.down(abs(shift), 2)
        error += _times(book, capacity_error, abs(book.lever(pack.position)))
        charge = _times(book, limits.unit_mAh, shift), _times(book, limits.unit_mAh, error)
    if pack.life >= rules.LEAK_AGE or stage == Stage.LEAKING:
        leak = _leak_uA(book, cell)
    if pack.resistance_rounds == rules.RESISTANCE_ROUNDS:
        own = figures[Figure.RESISTANCE]
        # Cells differ in temperature, which the ledger cannot tell from resistance.
        error = rules.WARMTH_ERROR + a.down(abs(own), 2)
        error += _error_of(book, 1024 * pack.resistance_variance)
        link = _times(book, limits.link_uOhm, book.links[cell])
        resistance = (
            _times(book, limits.unit_uOhm, own) + link,
            _times(book, limits.unit_uOhm, error) + a.down(abs(link), 2),
        )
    if knows_capacity(book) and (not is_far or stage == Stage.LEAKING):
        error = capacity_error + a.down(abs(figures[Figure.CAPACITY]) + abs(shift), 3)
        capacity = _capacity_bp(book, cell), _times(book, error, 5000)
    return [charge, leak, resistance, capacity]


def _leak_uA(book: Book, cell: int) -> tuple[Number, Number]:
    a, limits = book.arithmetic, book.limits
    stage, loss, window = book.stage[cell], book.loss[cell], book.window[cell]
    slack = book.slacks()[cell]
    leak = _times(book, limits.unit_uA, book.figures[cell, Figure.LEAK])
    error = _times(book, limits.unit_uA, a.down(book.allowance(), 1))
    # A loss that has gone on for days is a figure, even before it is proved to be a leak.
    if stage == Stage.LEAKING or (stage == Stage.LOSING and window > rules.AMPLE_WINDOW):
        added = _current_uA(book, loss, window)
        return leak + added, error + a.down(added, 3) + _current_uA(book, a.down(slack, 1), window)
    if stage == Stage.LOSING:
        return leak, error + _current_uA(book, abs(loss), max(window, rules.DAY))
    # What it has lost lately may be the start of a leak.
    return leak, error + _current_uA(book, a.down(slack, 1) + 3 * max(loss, 0), book.pack.life)


def _current_uA(book: Book, parts: Number, beats: Number) -> Number:
    charge = max(_times(book, 256 * book.limits.unit_uA, parts), 0)
    return book.arithmetic.quotient(charge, max(beats, 1), 7, _LARGEST_UA)


def _capacity_bp(book: Book, cell: int) -> Number:
    """The figure says how much further the cell goes on the same charge."""
    travel = rules.SPAN + book.figures[cell, Figure.CAPACITY]
    return book.arithmetic.quotient(10_000, travel, 16, LARGEST) - 10_000


def _times(book: Book, value: Number, factor: Number) -> Number:
    return book.arithmetic.nearest(int(value) * int(clamp(factor, LARGEST)), 15)


def _error_of(book: Book, variance: Number) -> Number:
    """Twice the deviation that a variance of the Kalman filter stands for."""
    return int(square_root(np.array(int(max(variance, 0))))) >> 10
