"""Each cell's figures: what they predict, and how its reading corrects them."""

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.tiered.arithmetic import Array, clamp, ranked
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.book import Book, Glance, segment_of
from bmsgen.detectors.tiered.ledger.pack import drop_of, resistance_gain
from bmsgen.detectors.tiered.ledger.rules import LARGEST, Figure, Stage, Verdict


def predict_cells(book: Book, glance: Glance) -> None:
    """Counts what each cell has lost for known reasons, and finds what is left unexplained."""
    a, pack, limits, figures = book.arithmetic, book.pack, book.limits, book.figures
    charge, _, offset, hysteresis, resistance, leak = figures.T
    instant = drop_of(book, glance.strength, limits.instant_ohms)
    load = clamp(instant + pack.lag, rules.LARGEST_LOAD)
    gain = resistance_gain(book, load - pack.load)
    pack.load = load

    own = glance.readings - pack.centre
    bled = np.where(own < 0, limits.feed, limits.bleed) * glance.is_bled
    charge[:] = clamp(charge - book.scaled(leak * pack.beats + 256 * bled, 1), LARGEST)
    book.loss = clamp(book.loss - book.scaled(32 * np.abs(bled), 1), LARGEST)  # It may be 1/8 out.
    positions = pack.position + book.shifts(pack.position)
    segments = segment_of(book.charges, positions)
    expected = book.level_at(positions, segments)
    errors = a.down(offset + a.down(hysteresis * pack.polarisation, 9), 4)
    drops = a.down(resistance * load + book.links * glance.strength, rules.FACTOR_BITS)
    residual = clamp(own + pack.ocv - expected - errors + drops, LARGEST)

    is_off_curve = expected + np.minimum(residual - book.step, 0) <= book.levels[0]
    is_unread = glance.is_unfit | is_off_curve | (pack.noise == 0)
    segments[is_unread] = rules.UNREAD
    segments = np.where(book.segment > rules.UNREAD + 1, book.segment - 1, segments)
    segments[glance.is_bled] = segments[1:][glance.is_bled[:-1]] = rules.BLED
    segments[:-1][glance.is_bled[1:]] = rules.BLED
    is_read = segments < rules.UNREAD

    is_compared = is_read & (book.segment < rules.UNREAD) & (_ratios(book, segments) >= 64)
    learned = clamp(book.scaled(8 * (book.residual - residual), gain), rules.LARGEST_FACTOR_STEP)
    learned *= is_compared
    resistance[:] = clamp(resistance + learned, LARGEST)
    book.residual = clamp(residual + a.down(learned * load, rules.FACTOR_BITS), LARGEST)
    book.segment = segments
    pack.is_used = int(2 * np.count_nonzero(is_read) > book.count)
    pack.is_crowded = int(4 * np.count_nonzero(book.step) > book.count + 1)


def _ratios(book: Book, segments: Array) -> Array:
    """Out of 256: the pack's slope over each cell's, but at most two."""
    inverses = book.inverses[segments % rules.SEGMENTS]
    return np.asarray(np.minimum(book.arithmetic.down(book.pack.slope * inverses, 11), 512))


def centre(book: Book, _: Glance) -> None:
    """What all cells share is the pack's."""
    middle = ranked(book.residual, book.count // 2, 1)
    book.residual = clamp(book.residual - middle, LARGEST)
    book.pack.centre = clamp(book.pack.centre + middle, LARGEST)


def correct(book: Book, _: Glance) -> None:
    pack, figures = book.pack, book.figures
    if not pack.is_used:
        return
    is_read, is_far = book.segment < rules.UNREAD, book.is_far()
    segments, ratios = book.segment % rules.SEGMENTS, _ratios(book, book.segment)
    errors = _set_steps_aside(book, is_read, ~is_far & (ratios >= 64)) * is_read

    shown = clamp(book.arithmetic.down(errors * ratios, 8), LARGEST)
    gained = book.scaled(pack.gains[Figure.CHARGE], shown)
    believed = clamp(shown, 2 * (book.limits.least_gate + pack.gate))
    others = figures[:, Figure.CAPACITY : Figure.RESISTANCE]
    changes = book.scaled(np.array(pack.gains[1:]), believed[:, None])

    # A far cell has its charge alone corrected, by its own slope. So has one that is settling.
    is_settling = book.stage == Stage.SETTLING
    is_alone = is_far | is_settling
    if is_alone.any():
        pulls = np.where(is_settling, min(8 * pack.pull, LARGEST), pack.pull)
        gained = np.where(is_alone, book.pull_on(errors, segments, pulls), gained)
        fades = is_read & is_far & (book.stage != Stage.LEAKING)
        fades &= book.verdict != Verdict.CAPACITY
        changes[is_alone] = (book.scaled(others, -512) * fades[:, None])[is_alone]
    gained = clamp(gained, 2 * rules.PERCENT)
    others[:] = clamp(others + changes, LARGEST)
    figures[:, Figure.CHARGE] = clamp(figures[:, Figure.CHARGE] + gained, LARGEST)
    if book.is_warm:
        book.loss = clamp(book.loss - gained, LARGEST)
        _learn_base(book, gained, is_read & ~is_far)


def _set_steps_aside(book: Book, is_read: Flags, may_step: Flags) -> Array:
    """Charge cannot jump, so a jump is the sensor's. Gives the errors without those.

    A sensor steps once and a leak goes on: after one step, further jumps count as charge.
    """
    a, pack, limits, residual = book.arithmetic, book.pack, book.limits, book.residual
    is_clear, had_step = book.is_clear, book.step != 0
    is_other = (2 * book.excess_resistances() > limits.resistance_limit) | (
        book.stage == Stage.LEAKING
    )
    if had_step.any():
        # In a leaking cell, it was the first loss, whose time is not in the window.
        first = book.scaled(book.step * 64, book.inverses[book.segment % rules.SEGMENTS])
        first = clamp(first, 4 * rules.PERCENT) * (is_read & (book.stage == Stage.LEAKING))
        book.figures[:, Figure.CHARGE] = clamp(book.figures[:, Figure.CHARGE] + first, LARGEST)
        sizes = np.abs(book.step)
        has_gone = is_clear & (3 * np.abs(residual) + sizes < 3 * np.abs(residual - book.step))
        is_void = is_other | (sizes < limits.least_gate) | bool(pack.is_crowded)
        residual[is_read & had_step & (book.stage == Stage.LEAKING)] = 0
        book.step[is_read & (has_gone | is_void)] = 0
        is_returning = np.abs(residual) + rules.LARGE_RETURN < sizes
        follows = is_returning | (is_clear & (book.stage == Stage.STEPPING))
        follows &= is_read & (book.step != 0)
        book.step[follows] = residual[follows]
    if is_clear and book.is_warm:
        distances = np.abs(book.figures[:, Figure.CHARGE]) * pack.slope
        gates = limits.least_gate + pack.gate + a.down(distances, rules.SLOPE_BITS + 2)
        # In a cell that is clearly losing, a fall is more loss. A rise is loss coming back.
        is_new = (book.stage == Stage.CALM) | ((residual < 0) & (book.loss < limits.least_slack))
        begins = (np.abs(residual) > gates) & is_new
        begins &= is_read & may_step & ~had_step & ~is_other
        book.stage[begins], book.window[begins], book.loss[begins] = Stage.STEPPING, 0, 0
        book.step[begins] = residual[begins]
    return np.asarray(clamp(residual - book.step, LARGEST))


def _learn_base(book: Book, gained: Array, is_near: Flags) -> None:
    """Sound cells differ in self-discharge, as much as a small leak would. Each one's own is the
    mean of its first weeks, and then moves very slowly. It cannot leave the type's range."""
    life, leak = book.pack.life, book.figures[:, Figure.LEAK]
    if life >= rules.BASE_AGE:
        is_young = life < rules.GROWN_AGE
        memory = life - rules.DAY if is_young else rules.BASE_MEMORY
        gain = book.arithmetic.quotient(1 << 15, memory, 15, rules.LARGEST_GAIN)
        learns = is_near & (book.stage < (Stage.LEAKING if is_young else Stage.STEPPING))
        most = book.limits.largest_base
        least = -book.arithmetic.down(most, 2)  # It has no more to gain than the median cell loses.
        leak[learns] = np.maximum(np.minimum(leak - book.scaled(gain, gained), most), least)[learns]


def align(book: Book, _: Glance) -> None:
    """Figures are differences from the median cell. Each round puts one of them right."""
    figure = book.pack.rounds & 7
    if figure < len(Figure):
        values = book.figures[:, figure]
        values[:] = clamp(values - ranked(values, book.count // 2, 0), LARGEST)
