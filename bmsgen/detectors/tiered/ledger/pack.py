"""What is worked out once for all cells: where the pack is on its curve, and the gains."""

from bmsgen.detectors.tiered.arithmetic import Number, clamp
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.book import Book, Glance, between, segment_of
from bmsgen.detectors.tiered.ledger.rules import LARGEST, LARGEST_LOAD
from bmsgen.detectors.tiered.rules import DITHER_STEP

_STATES = range(len(rules.PRIORS))


def drop_of(book: Book, strength: Number, ohms: Number) -> Number:
    """The voltage that a current loses in a resistance of the cell type, as it is now."""
    nominal = book.scaled(strength * 8, ohms)
    return clamp(book.scaled(nominal * 8, book.pack.factor), LARGEST_LOAD)


def observe(book: Book, glance: Glance) -> None:
    """Counts the pack's charge, and corrects it by the voltage as far as the curve is steep."""
    a, pack, limits = book.arithmetic, book.pack, book.limits
    pack.rounding = (pack.rounding + (DITHER_STEP >> 1)) & LARGEST
    pack.rounds = (pack.rounds + 1) & 63
    pack.beats, pack.gap = 1 + (pack.gap >> 7), pack.gap & 127
    change = glance.strength - pack.strength
    # The readings lag by a beat, and so must the count.
    counted = book.scaled(8 * change - a.down(pack.moved, 7), limits.parts_per_strength)
    moved = clamp(counted + book.scaled(16, pack.bias), LARGEST)
    pack.moved, pack.strength = 0, glance.strength

    slow = a.down(pack.slow_strength, min((pack.beats + 1) >> 2, 20))
    pack.slow_strength = clamp(slow + a.down(16 * glance.strength - slow, 3), 16 * LARGEST_LOAD)
    towards = (-LARGEST_LOAD if moved < 0 else LARGEST_LOAD) - pack.branch
    turned = book.scaled(towards, min(abs(moved) * rules.TURN_GAIN, LARGEST))
    pack.branch = clamp(pack.branch + turned, LARGEST_LOAD)
    pack.lag = drop_of(book, a.down(pack.slow_strength, 4), limits.slow_ohms)
    pack.polarisation = clamp(book.scaled(2 * limits.hysteresis, pack.branch) - pack.lag, 8191)
    instant = drop_of(book, glance.strength, limits.instant_ohms)
    level = glance.level + pack.centre + instant - pack.polarisation

    position = between(pack.position + moved, *rules.POSITIONS)
    segment = segment_of(book.charges, position)
    error = clamp(level - book.level_at(position, segment).item(), LARGEST)
    pack.travel = min(
        a.down(abs(moved) * book.slopes.item(segment), rules.SLOPE_BITS), LARGEST_LOAD
    )
    load = abs(instant + pack.lag)
    tolerance = rules.TOLERANCE + a.down(5 * load, 5)
    is_found = abs(error) <= 3 * tolerance
    is_steady = is_found and pack.beats == 1
    if position < 0 and error < 0:
        pass  # Below the curve, only the count knows the way back.
    elif is_found:
        gain = a.quotient(rules.PACK_PULL, tolerance**2, 15, LARGEST)
        pulled = book.pull_on(error, segment, gain).item()
        position += pulled
        if is_steady:
            pack.bias = clamp(pack.bias + clamp(pulled, 64), LARGEST)
    else:
        wanted = max(level - clamp(error, 3 * tolerance), book.levels.item(0))
        segment = segment_of(book.levels, wanted)
        rise = clamp(wanted - book.levels.item(segment), LARGEST)
        position = book.charges.item(segment) + book.scaled(rise * 64, book.inverses.item(segment))
    if pack.beats == 1:
        _follow_resistance(book, change, error - pack.misfit)

    pack.position = between(position, *rules.POSITIONS)
    segment = segment_of(book.charges, pack.position)
    pack.slope = book.slopes.item(segment)
    pack.ocv = clamp(book.level_at(pack.position, segment).item(), rules.LARGEST_LEVEL)
    pack.misfit = clamp(level - pack.ocv, LARGEST)
    noise = rules.LEAST_NOISE + a.down(13 * (load + pack.travel), 7) + a.down(13 * pack.slope, 8)
    is_on_curve = 0 < pack.position < limits.top + rules.OVERSHOOT
    pack.noise = min(noise, LARGEST) if is_steady and is_on_curve else 0


def _follow_resistance(book: Book, change: Number, surprise: Number) -> None:
    """Resistance moves with temperature, charge and age. Each change of load shows where it is."""
    a, pack = book.arithmetic, book.pack
    drop = clamp(book.scaled(change * 8, book.limits.instant_ohms), LARGEST_LOAD)
    gain = a.quotient(abs(drop), drop**2 + pack.travel**2 + (5 * rules.MV) ** 2, 24, LARGEST)
    step = clamp(book.scaled(surprise, -gain if drop < 0 else gain), rules.LARGEST_FACTOR_STEP)
    pack.factor = between(pack.factor - step, *rules.FACTORS)


def resistance_gain(book: Book, change: Number) -> Number:
    """A scalar Kalman filter on changes of load, which no offset or drift can mislead."""
    a, pack = book.arithmetic, book.pack
    added, known, most = rules.RESISTANCE_VARIANCES
    variance, gain = min(pack.resistance_variance + added, most), 0
    if pack.noise and pack.is_used and pack.slope < book.limits.steep:
        noise = rules.LEAST_NOISE // 2 + a.down(5 * (pack.travel + a.down(5 * pack.slope, 3)), 8)
        ratio = a.quotient(abs(change), noise, 4, 1023)
        shared = a.down(variance * ratio, 4)
        share = a.quotient(shared, (1 << 20) + a.down(shared * ratio, 4), 15, LARGEST)
        variance = between(variance - book.scaled(shared, share), 0, most)
        gain = a.quotient(share, noise, 9, LARGEST)
        if variance < known:
            pack.resistance_rounds = min(pack.resistance_rounds + 1, rules.RESISTANCE_ROUNDS)
    pack.resistance_variance = variance
    return -gain if change < 0 else gain


def weigh(book: Book, _: Glance) -> None:
    """One Kalman filter serves all cells, since the same things move each of them."""
    pack, covariance = book.pack, book.pack.covariance
    for k, (prior, drift) in enumerate(zip(rules.PRIORS, rules.DRIFTS, strict=True)):
        covariance[5 * k] = between(covariance[5 * k] + drift * pack.beats, 0, prior)
    pack.seen = 0
    if book.is_warm:
        pack.life = min(pack.life + pack.beats, rules.GROWN_AGE)
        pack.unseen = min(pack.unseen + pack.beats, LARGEST)
    if pack.is_used:
        _measure(book)
        if covariance[0] < rules.KNOWN_CHARGE:
            pack.warm_rounds = min(pack.warm_rounds + 1, rules.WARM_ROUNDS + 1)


def _measure(book: Book) -> None:
    a, pack, covariance, scaled = book.arithmetic, book.pack, book.pack.covariance, book.scaled
    noise = max(pack.noise, rules.LEAST_NOISE)
    inverse = a.quotient(1, noise, 19, LARGEST)
    # What 2048 of each figure adds to a reading, over twice the noise: errors last many rounds.
    from_charge = 128 * pack.slope
    effects = (from_charge, scaled(from_charge, book.lever(pack.position)), 8192)
    row = [clamp(scaled(e, inverse), LARGEST) for e in (*effects, 16 * pack.polarisation)]
    spreads = [
        clamp(sum(scaled(covariance[4 * i + j], row[j]) for j in _STATES), rules.LARGEST_COVARIANCE)
        for i in _STATES
    ]
    doubt = max(sum(scaled(a.down(spreads[i], 2), row[i]) for i in _STATES), 0)
    weight = a.quotient(1 << 18, (1 << 18) + doubt, 15, LARGEST)
    shares = [scaled(spread, weight) for spread in spreads]
    for i in _STATES:
        pack.gains[i] = clamp(a.down(scaled(shares[i], inverse), 3), rules.LARGEST_GAIN)
        share = clamp(scaled(shares[i], 128), LARGEST)
        for j in _STATES[i:]:
            less = covariance[4 * i + j] - 4 * clamp(2 * scaled(spreads[j], share), 1 << 28)
            covariance[4 * i + j] = covariance[4 * j + i] = clamp(less, rules.LARGEST_COVARIANCE)

    # Loss shows only as fast as the filter follows it. Time is counted in the same way.
    followed = between(a.down(scaled(shares[0], row[0]), 5), 0, LARGEST)
    pack.seen = scaled(pack.unseen, followed)
    pack.unseen -= pack.seen
    pack.gate = min(noise + scaled(noise, min(a.down(doubt, 3), LARGEST)), LARGEST)
    pack.pull = a.quotient(rules.CELL_PULL, noise**2, 15, LARGEST)
