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
    if not book.is_warm:  # It would take a jump for the cell's charge.
        is_unread |= glance.has_jumped
    segments[is_unread] = rules.UNREAD
    segments = np.where(book.segment > rules.UNREAD + 1, book.segment - 1, segments)
    segments[glance.is_bled] = segments[1:][glance.is_bled[:-1]] = rules.BLED
    segments[:-1][glance.is_bled[1:]] = rules.BLED
    is_read = segments < rules.UNREAD

    is_compared = is_read & (book.segment < rules.UNREAD) & (_ratios(book, segments) >= 64)
    learned = clamp(book.scaled(8 * (book.residual - residual), gain), rules.LARGEST_FACTOR_STEP)
    learned *= is_compared & (book.stage != Stage.STEPPING)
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


def correct(book: Book, glance: Glance) -> None:
    pack, figures = book.pack, book.figures
    if not pack.is_used:
        return
    is_read, is_far = book.segment < rules.UNREAD, book.is_far()
    segments, ratios = book.segment % rules.SEGMENTS, _ratios(book, book.segment)
    had_step = book.step != 0
    if had_step.any():
        _follow_steps(book, is_read & had_step)
    if book.is_clear and book.is_warm:
        may_step = is_read & ~had_step & ~is_far & (ratios >= 64)
        _begin_steps(book, may_step & _is_step(book, glance.has_jumped))
    errors = clamp(book.residual - book.step, LARGEST) * is_read

    shown = clamp(book.arithmetic.down(errors * ratios, 8), LARGEST)
    gained = book.scaled(pack.gains[Figure.CHARGE], shown)
    believed = clamp(shown, 2 * (book.limits.least_gate + pack.gate))
    others = figures[:, Figure.CAPACITY : Figure.RESISTANCE]
    changes = book.scaled(np.array(pack.gains[1:]), believed[:, None])

    # A far cell has its charge alone corrected, by its own slope. So has one that is settling.
    is_alone = is_far | (book.stage == Stage.SETTLING)
    if is_alone.any():
        pulls = np.minimum(np.array(rules.HASTES)[book.stage] * pack.pull, LARGEST)
        gained = np.where(is_alone, book.pull_on(errors, segments, pulls), gained)
        fades = is_read & is_far & (book.stage != Stage.LEAKING)
        fades &= book.verdict != Verdict.CAPACITY
        changes[is_alone] = (book.scaled(others, -512) * fades[:, None])[is_alone]
    gained = clamp(gained, 2 * rules.PERCENT)
    others[:] = clamp(others + changes, LARGEST)
    figures[:, Figure.CHARGE] = clamp(figures[:, Figure.CHARGE] + gained, LARGEST)
    if book.is_warm:
        book.loss = clamp(book.loss - gained * ~book.is_emptied(), LARGEST)
        _learn_base(book, gained, is_read & ~is_far)


def _is_step(book: Book, has_jumped: Flags) -> Flags:
    """Charge cannot jump, so a jump is the sensor's. One that the faster tiers have named need not
    stand out from the ledger's noise as well."""
    limits, residual, is_calm = book.limits, book.residual, book.stage == Stage.CALM
    # The curve's errors show in a cell as far as it is from its peers.
    apart = np.abs(book.figures[:, Figure.CHARGE])
    distances = np.maximum(apart, 3 * apart - 2 * rules.PERCENT).clip(max=LARGEST) * book.pack.slope
    gates = limits.least_gate + book.arithmetic.down(distances, rules.SLOPE_BITS + 2)
    is_large = np.abs(residual) > gates + book.pack.gate * ~(is_calm & has_jumped)
    # In a cell that is clearly losing, a fall is more loss. A rise is loss coming back.
    is_new = is_calm | ((residual < 0) & (book.loss < limits.least_slack))
    is_step: Flags = is_large & is_new & (2 * book.excess_resistances() <= limits.resistance_limit)
    return is_step


def _begin_steps(book: Book, cells: Flags) -> None:
    book.stage[cells], book.window[cells], book.loss[cells] = Stage.STEPPING, 0, 0
    book.step[cells] = book.residual[cells]


def _follow_steps(book: Book, cells: Flags) -> None:
    """A sensor steps once and a leak goes on: after one step, further jumps count as charge, unless
    they undo it."""
    limits, residual, sizes = book.limits, book.residual, np.abs(book.step)
    # In a leaking cell, it was the first loss, whose time is not in the window.
    leaks = cells & (book.stage == Stage.LEAKING)
    first = book.scaled(book.step * 64, book.inverses[book.segment % rules.SEGMENTS])
    first = clamp(first, 4 * rules.PERCENT) * leaks
    book.figures[:, Figure.CHARGE] = clamp(book.figures[:, Figure.CHARGE] + first, LARGEST)
    residual[leaks] = 0

    # One that has gone, or that a resistance explains, was no loss either.
    has_gone = book.is_clear & (3 * np.abs(residual) + sizes < 3 * np.abs(residual - book.step))
    is_explained = has_gone | (book.excess_resistances() > limits.resistance_limit)
    is_explained &= cells & ~leaks
    book.stage[is_explained], book.loss[is_explained] = Stage.CALM, 0
    is_void = (sizes < limits.least_gate) | bool(book.pack.is_crowded)
    book.step[leaks | is_explained | (cells & is_void)] = 0

    stands = cells & (book.step != 0)
    _begin_steps(book, stands & (np.abs(residual) + rules.LARGE_RETURN < sizes))
    np.copyto(book.step, residual, where=stands & book.is_clear & (book.stage == Stage.STEPPING))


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
