"""From each cell's figures to its verdict."""

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered.arithmetic import Array, clamp
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.book import Book, Glance
from bmsgen.detectors.tiered.ledger.rules import LARGEST, Figure, Stage, Verdict


def judge_cells(book: Book, glance: Glance) -> None:
    _learn_resistances(book)
    deficits = book.deficits()
    if book.is_warm:
        _weigh_losses(book, deficits, glance.is_hot)
    _give_verdicts(book, deficits, glance.is_hot)


def _learn_resistances(book: Book) -> None:
    """A cell's usual resistance is what it has when commissioned, if the type allows that much.
    It then follows slowly, never a fault, and never beyond what the type allows."""
    pack, usual = book.pack, book.usual_resistance
    added = book.added_resistances()
    if pack.resistance_rounds < rules.RESISTANCE_ROUNDS:
        found = book.arithmetic.down(book.figures[:, Figure.RESISTANCE], rules.USUAL_BITS)
        found = np.where(found > book.most_resistance, 0, np.maximum(found, -127))
        np.copyto(usual, found, where=book.verdict != Verdict.RESISTANCE)
    elif pack.rounds == 0:
        moved = np.minimum(usual + book.scaled(added, 32), book.most_resistance)
        np.copyto(usual, np.maximum(moved, -127), where=2 * added < book.limits.resistance_limit)


def _weigh_losses(book: Book, deficits: Array, is_hot: Flags) -> None:
    """A leak goes on. So a cell must lose more than its slack, settle, and then lose as much
    again; and its leak is what it loses from there on, over the time that it takes."""
    a, pack, stage, loss, window = book.arithmetic, book.pack, book.stage, book.loss, book.window
    slacks, allowance = book.slacks(), book.allowance()
    is_calm, is_counting = stage == Stage.CALM, stage >= Stage.LOSING
    is_pausing = ~is_calm & ~is_counting
    # A step is not over until it has been seen to stand.
    waits = ((stage == Stage.STEPPING) & (book.segment >= rules.UNREAD)) | book.is_emptied()
    window[:] = np.minimum(window + np.where(is_pausing, pack.is_used, pack.seen) * ~waits, LARGEST)
    loss[is_calm] = np.maximum(loss - book.scaled(pack.seen, allowance), 0)[is_calm]
    following = np.where(is_calm & (loss > slacks), Stage.SETTLING, stage)
    if not is_calm.all():
        over = loss - book.scaled(window, allowance)
        is_losing = stage == Stage.LOSING
        is_proved = (over * (1 + is_hot) > slacks) & (deficits > book.limits.least_deficit)
        is_proved &= ~_is_shared(deficits) | (deficits > rules.MODULE_DRIFT)
        # Where the curve is flat, a small error in a step is much charge.
        is_behind = deficits + 2 * book.steps_as_lack() > book.limits.far_deficit
        is_proved &= window >= np.where(is_behind, *rules.SHORTEST_WINDOWS[::-1])
        has_ended = (2 * over < -slacks * ~is_losing) & (
            window > np.where(is_losing, *rules.DISPROVING_WINDOWS)
        )
        # A step down may be the first loss of a leak, made while the pack was off.
        has_stepped = (stage == Stage.STEPPING) & (window >= rules.STEP_ROUNDS)
        following[has_stepped] = np.where(book.step < 0, Stage.SETTLING, Stage.CALM)[has_stepped]
        is_level = (book.segment < rules.UNREAD) & (book.residual - book.step > -rules.SETTLED)
        has_settled = window >= np.where(is_level, *rules.SETTLING_ROUNDS)
        following[(stage == Stage.SETTLING) & has_settled] = Stage.LOSING
        following[is_losing & is_proved] = Stage.LEAKING
        following[is_counting & has_ended] = Stage.CALM
        ample = (window > rules.AMPLE_WINDOW) & (loss > np.maximum(4 * slacks, rules.AMPLE_LOSS))
        longest = np.where(slacks <= rules.PERCENT, *rules.LONGEST_WINDOWS)
        # The window may have begun before the leak did, so a new leak forgets most of it.
        bits = 1 * (is_counting & (ample | (loss > rules.SPAN // 4) | (window > longest)))
        is_new = is_losing & (following == Stage.LEAKING)
        bits[is_new] = 2
        loss[:], window[:] = a.down(loss, bits), a.down(window, bits)
        # The loss may show before the time in which it was made.
        np.maximum(window, a.down(pack.unseen, 3), out=window, where=is_new)
    begins = (following != stage) & (following != Stage.LEAKING)
    loss[begins] = 0
    window[begins & ~is_counting] = 0  # A time without a leak still counts as calm.
    window[begins & (following == Stage.LOSING)] = -pack.unseen  # Settling has shown that time.
    book.stage = following


def _give_verdicts(book: Book, deficits: Array, is_hot: Flags) -> None:
    """A verdict, once given, lasts down to half its limit."""
    pack, limits, was = book.pack, book.limits, book.verdict
    added, lacking = book.excess_resistances(), book.figures[:, Figure.CAPACITY]
    is_resistant = added > limits.resistance_limit
    is_resistant &= pack.resistance_rounds == rules.RESISTANCE_ROUNDS
    is_raised = 2 * added > limits.resistance_limit
    # On a curve that is a little wrong, a cell that is far from its peers also seems small.
    distance = np.maximum(deficits, book.figures[:, Figure.CHARGE])
    certain = lacking - np.maximum(distance - rules.PERCENT, 0)
    seems_small = (4 * certain > 3 * limits.capacity_limit) & knows_capacity(book)
    seems_small &= ~_is_shared(lacking)
    is_small = seems_small & (certain > limits.capacity_limit)
    is_small &= (book.stage == Stage.CALM) & (book.window > rules.DAY)  # Or else it may leak.

    verdict = np.zeros_like(was)
    is_drained = (deficits > rules.DRAINED) & (book.residual < rules.LARGE_RETURN)
    # An offset must stand clear of the jumps that sound cells make, as by unflagged bleeding.
    is_large = 2 * np.abs(sensor_offsets(book)) > max(2 * rules.LEAST_OFFSET, 3 * limits.least_gate)
    shows_step = np.abs(book.residual - book.step) < np.abs(book.residual)
    # Until a step has stood for some rounds, it may be the tail of one that has gone.
    shows_step &= (book.stage != Stage.STEPPING) & is_large
    seems_resistant = 4 * added > 3 * limits.resistance_limit
    verdict[shows_step | seems_resistant | seems_small | is_drained] = Verdict.HOLDS
    is_offset = (book.stage == Stage.CALM) & (book.window > rules.OFFSET_BEATS)
    is_offset = (is_offset | (was == Verdict.OFFSET)) & (book.step != 0)
    verdict[is_offset & is_large & ~seems_small] = Verdict.OFFSET
    stays_small = (was == Verdict.CAPACITY) & (2 * lacking > limits.capacity_limit)
    verdict[is_small | stays_small] = Verdict.CAPACITY
    verdict[is_resistant | ((was == Verdict.RESISTANCE) & is_raised)] = Verdict.RESISTANCE
    is_leaking = book.stage == Stage.LEAKING
    is_grave = is_hot | (book.loss > book.scaled(book.window, rules.GRAVE_RATE))
    verdict[is_leaking] = np.where(is_grave, Verdict.SHORT, Verdict.LEAK)[is_leaking]
    book.verdict = verdict


def _is_shared(lacking: Array) -> Flags:
    """Modules drift apart as wholes. What two of the four nearest cells also lack, by more than
    half, is the module's and not the cell's."""
    padded = np.pad(lacking, 2)
    alike = sum(2 * padded[at : at + len(lacking)] > lacking for at in (0, 1, 3, 4))
    return np.asarray((alike >= 2) & (2 * lacking > rules.PERCENT))


def knows_capacity(book: Book) -> bool:
    is_settled = book.pack.covariance[5] < rules.KNOWN_CAPACITY
    return bool(is_settled and book.pack.life >= rules.CAPACITY_AGE)


def sensor_offsets(book: Book) -> Array:
    learned = book.arithmetic.down(book.figures[:, Figure.OFFSET], 4)
    return np.asarray(clamp(book.step + learned, LARGEST))
