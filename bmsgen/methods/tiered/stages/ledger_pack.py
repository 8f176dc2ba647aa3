"""The median cell's filter: its place on the curve, the current's bias, and its lost capacity."""

import numpy as np

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.methods.tiered.arithmetic import between, clamp
from bmsgen.methods.tiered.constants import CAPACITY, CHARGE, LEAK
from bmsgen.methods.tiered.stages.kalman import Filter, charge_at, level_at, slope_at
from bmsgen.methods.tiered.workspace import Setting, Stages


def pack_charge(s: Setting, state: Stages) -> Floats:
    """In percent of the curve's span."""
    return s.a.times(state.ledger.pack_figures[:, CHARGE, None], s.k.PACK_CHARGE_UNIT)


def count_charge(s: Setting, state: Stages, pack: Filter, load: Floats) -> None:
    """In a gap, the pack may have been used in any way."""
    a, k, fit, own = s.a, s.k, s.fit.ledger, state.ledger
    elapsed_h = own.logged_h + own.unseen_h
    miscounted = a.combined(
        a.times(own.moved, k.MISCOUNT_SHARE), a.times(own.unseen_h, k.UNSEEN_percent_per_h)
    )
    pack.x[CHARGE] = a.plus(pack.x[CHARGE], own.moved, k.PACK_UNITS_PER_PERCENT)
    pack.carry(CAPACITY, a.times(own.moved, k.PACK_CHARGE_PER_CAPACITY))
    pack.carry(LEAK, -a.times(own.logged_h, k.CHARGE_PER_LEAK_HOUR))
    pack.wander(
        s.tables["pack_walks"], s.tables["pack_priors"], a.times(elapsed_h, k.DAYS_PER_HOUR)
    )
    pack.p[CHARGE] = np.minimum(
        pack.p[CHARGE] + a.squared(a.times(miscounted, k.PACK_UNITS_PER_PERCENT)), a.largest
    )

    mean_load = a.times(load, a.over(own.logged_h, elapsed_h))
    own.slow_load = a.towards(own.slow_load, mean_load, a.gain(elapsed_h, k.POLARISATION_h))
    turn = np.minimum(a.over(np.abs(own.moved), k.HYSTERESIS_TURN_percent), a.one)
    own.branch = a.towards(own.branch, np.where(own.moved < 0, -a.one, a.one), turn)
    own.drop = a.times(
        own.factor, a.times(fit.instant_drop, load) + a.times(fit.slow_drop, own.slow_load)
    )


def follow_resistance(
    s: Setting, state: Stages, load: Floats, misfit: Floats, is_clear: Flags
) -> None:
    """Each change of the load shows how the resistance has moved, as it does with temperature."""
    a, k, own, half = s.a, s.k, state.ledger, s.a.one / 2
    step = a.times(s.fit.ledger.instant_drop, load - own.last_load)
    size = a.combined(k.LEVEL_NOISE_mV, step)
    clarity = a.over(step, size) * is_clear
    change = a.times(a.over(misfit - own.misfit, size), clarity)
    factor = own.factor - a.times(clamp(change, half), k.FACTOR_GAIN)
    np.copyto(own.factor, between(factor, k.LEAST_FACTOR, k.MOST_FACTOR), where=is_clear)

    # For the pack's health it is taken to training's temperature, and averaged over the steps.
    warmer = state.input.level[:, s.probes.at] - s.fit.input.usual_level[s.probes.index]
    warmth = a.over(warmer, k.WARMTH_degC) * s.probes.index
    warm = a.times(own.factor, a.one + warmth + a.times(a.squared(warmth), half))
    gain = a.times(a.squared(clarity), a.squared(k.FACTOR_GAIN))
    own.factor_spread = a.towards(own.factor_spread, np.abs(warm - own.warm_factor), 4 * gain)
    own.warm_factor = a.towards(own.warm_factor, warm, gain)


def follow_pack(s: Setting, state: Stages) -> None:
    a, k, own, load = s.a, s.k, state.ledger, state.input.load[:, s.cells.at]
    pack = Filter(a, own.pack_figures[:, None], own.pack_covariance[:, None])
    count_charge(s, state, pack, load)
    rested = a.plus(
        state.input.level[:, s.cells.at] + own.drop, -s.fit.ledger.hysteresis, own.branch
    )
    rested = np.maximum(rested, s.fit.ledger.knot_levels[0])
    charge = pack_charge(s, state)
    misfit = a.bounded(rested - level_at(s, charge))
    follow_resistance(
        s, state, load, misfit, (own.unseen_h == 0) & (rested > s.fit.ledger.knot_levels[0])
    )
    # The slope is that of the chord to where the level says that the pack is.
    half_way = a.times(charge_at(s, rested) - charge, a.one / 2)
    slope = slope_at(
        s, a.bounded(charge + half_way), a.bounded(np.abs(half_way) + k.NARROWEST_percent)
    )
    effects = np.zeros_like(pack.x)
    effects[CHARGE] = a.times(slope, k.PACK_CHARGE_UNIT)
    noise = a.times(
        k.LEVEL_NOISE_mV + a.times(np.abs(own.drop), k.LEVEL_NOISE_SHARE), k.CORRELATION_ROOT
    )
    effects, error, noise = pack.normalised(effects, misfit, noise)
    variance, shared = pack.project(effects)
    pack.x[:], pack.p[:] = pack.corrected(shared, variance + a.squared(noise), error)
    pack.x[CHARGE] = between(pack.x[CHARGE], k.LOWEST_PACK_CHARGE, k.HIGHEST_PACK_CHARGE)
    pack.x[CAPACITY] = between(pack.x[CAPACITY], k.LOWEST_PACK_CAPACITY, k.HIGHEST_PACK_CAPACITY)
    own.misfit, own.last_load = a.bounded(rested - level_at(s, pack_charge(s, state))), load
