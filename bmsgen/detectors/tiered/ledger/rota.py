"""When the ledger does what."""

from collections.abc import Callable

from bmsgen.detectors.tiered.arithmetic import clamp
from bmsgen.detectors.tiered.ledger import cells, pack, rules, verdicts
from bmsgen.detectors.tiered.ledger.book import Book, Glance

# A round comes with each logged beat.
CHORES: tuple[Callable[[Book, Glance], None], ...] = (
    pack.observe,
    cells.predict_cells,
    cells.centre,
    pack.weigh,
    cells.correct,
    verdicts.judge_cells,
    cells.align,
)


def count(book: Book, strength: int, elapsed_ms: int) -> None:
    """All that is done on every sample. After a gap, the filters get a whole beat to settle."""
    state = book.pack
    if elapsed_ms > rules.BEAT_MS:
        gap = state.gap + (elapsed_ms >> 10) + (state.logged_ms >> 10)
        state.gap, state.logged_ms = min(gap, rules.LONGEST_GAP), 0
    else:
        moved = state.moved + book.arithmetic.down(strength * (elapsed_ms >> 1), 6)
        state.moved = clamp(moved, rules.LARGEST_MOVED)
        state.logged_ms = min(state.logged_ms + elapsed_ms, 2 * rules.BEAT_MS)


def is_due(book: Book) -> bool:
    """Without a curve, and until a current has flowed, there is nothing to go by."""
    state = book.pack
    if state.chore:
        return True
    is_possible = book.limits.parts_per_strength and (state.warm_rounds or state.moved)
    return bool(state.logged_ms >= rules.BEAT_MS and is_possible)


def do_chores(book: Book, glance: Glance, most: int) -> None:
    state = book.pack
    if state.chore == 0:
        state.logged_ms -= rules.BEAT_MS
        state.warm_rounds = max(state.warm_rounds, 1)
    stop = min(state.chore + most, len(CHORES))
    for chore in CHORES[state.chore : stop]:
        chore(book, glance)
    state.chore = stop % len(CHORES)


def is_judging(book: Book) -> bool:
    return book.is_warm and bool(book.pack.unseen < rules.LONGEST_UNSEEN)
