/* ---- Ledger: the median cell --------------------------------------------------------------------
 * Its filter has the place on the curve as CHARGE, the current sensor's bias as LEAK, and the
 * capacity that it has lost since training as CAPACITY. */

static inline void open_pack_filter(state_t *state, filter_t *filter)
{
    filter->figures = state->ledger.pack_figures;
    filter->covariance = state->ledger.pack_covariance;
}

/* In percent of the curve's span. */
static inline int32_t pack_charge(const ledger_t *ledger)
{
    return times(ledger->pack_figures[CHARGE], PACK_CHARGE_UNIT);
}

static inline void reset_pack_ledger(state_t *state)
{
    filter_t filter;
    open_pack_filter(state, &filter);
    reset_filter(&filter, variances.pack_priors);
    filter.figures[CHARGE] = FIRST_PACK_CHARGE;
    state->ledger.factor = ONE;
    state->ledger.warm_factor = ONE;
    state->ledger.factor_spread = HALF;
    state->ledger.blind_h = LARGEST;
}

/* Counts the charge of a ledger round. In a gap, the pack may have been used in any way. */
static OUT_OF_LINE void count_charge(const ledger_limits_t *limits, state_t *state, int32_t load)
{
    ledger_t *const ledger = &state->ledger;
    const int32_t moved = ledger->moved;
    const int32_t elapsed_h = ledger->logged_h + ledger->unseen_h;
    const int32_t miscounted =
        combined(times(moved, MISCOUNT_SHARE), times(ledger->unseen_h, UNSEEN_percent_per_h));
    filter_t filter;
    open_pack_filter(state, &filter);
    add_to(&filter.figures[CHARGE], moved, PACK_UNITS_PER_PERCENT);
    carry(&filter, CAPACITY, times(moved, PACK_CHARGE_PER_CAPACITY));
    carry(&filter, LEAK, -times(ledger->logged_h, CHARGE_PER_LEAK_HOUR));
    wander(&filter, variances.pack_walks, variances.pack_priors, elapsed_h);
    add_to(&filter.covariance[CHARGE], squared(times(miscounted, PACK_UNITS_PER_PERCENT)), ONE);

    ledger->slow_load = towards(ledger->slow_load, times(load, over(ledger->logged_h, elapsed_h)),
        gain_of(elapsed_h, POLARISATION_h));
    ledger->branch = towards(ledger->branch, (moved < 0) ? -ONE : ONE,
        lower(over(absolute(moved), HYSTERESIS_TURN_percent), ONE));
    ledger->drop = times(ledger->factor,
        times(limits->instant_drop, load) + times(limits->slow_drop, ledger->slow_load));
}

/* Each change of the load shows how the resistance has moved, as it does with the temperature. */
static inline void follow_resistance(
    const calibration_t *calibration, state_t *state, int32_t load, int32_t misfit)
{
    const ledger_limits_t *const limits = &calibration->ledger;
    ledger_t *const ledger = &state->ledger;
    const int32_t step = times(limits->instant_drop, load - ledger->last_load);
    const int32_t size = combined(LEVEL_NOISE_mV, step);
    const int32_t clarity = over(step, size);
    const int32_t change = times(over(misfit - ledger->misfit, size), clarity);
    ledger->factor = between(
        ledger->factor - times(clamp(change, HALF), FACTOR_GAIN), LEAST_FACTOR, MOST_FACTOR);

    /* For the pack's health it is taken to training's temperature, and averaged over the steps. */
    const int32_t warmth = (PROBE_COUNT > 0)
                               ? over(state->input_signals[SIGNAL_COUNT - 1u].level -
                                          calibration->input_signals[SIGNAL_COUNT - 1u].usual_level,
                                     WARMTH_degC)
                               : 0;
    const int32_t warm = times(ledger->factor, ONE + warmth + times(squared(warmth), HALF));
    const int32_t gain = times(squared(clarity), squared(FACTOR_GAIN));
    ledger->factor_spread =
        towards(ledger->factor_spread, absolute(warm - ledger->warm_factor), 4 * gain);
    ledger->warm_factor = towards(ledger->warm_factor, warm, gain);
}

static OUT_OF_LINE void follow_pack(const calibration_t *calibration, state_t *state)
{
    const ledger_limits_t *const limits = &calibration->ledger;
    ledger_t *const ledger = &state->ledger;
    const int32_t load = state->input_signals[CELLS].load;
    int32_t shared[FIGURE_COUNT];
    measurement_t measurement;
    filter_t filter;
    count_charge(limits, state, load);
    const int32_t unloaded = state->input_signals[CELLS].level + ledger->drop;
    const int32_t rested = between(
        unloaded - times(limits->hysteresis, ledger->branch), limits->knot_levels[0], LARGEST);
    const int32_t charge = pack_charge(ledger);
    const int32_t misfit = bounded(rested - level_at(limits, charge));
    if ((ledger->unseen_h == 0) && (rested > limits->knot_levels[0])) {
        follow_resistance(calibration, state, load, misfit);
    }
    /* The slope is that of the chord to where the level says that the pack is. */
    const int32_t half_way = times(charge_at(limits, rested) - charge, HALF);
    const int32_t slope = slope_at(
        limits, bounded(charge + half_way), bounded(absolute(half_way) + NARROWEST_percent));
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        measurement.effects[a] = 0;
    }
    measurement.effects[CHARGE] = times(slope, PACK_CHARGE_UNIT);
    measurement.error = misfit;
    measurement.noise =
        times(LEVEL_NOISE_mV + times(absolute(ledger->drop), LEVEL_NOISE_SHARE), CORRELATION_ROOT);
    normalise(&measurement);
    open_pack_filter(state, &filter);
    const int32_t variance = project(&filter, &measurement, shared) + squared(measurement.noise);
    correct(&filter, shared, variance, measurement.error);
    filter.figures[CHARGE] =
        between(filter.figures[CHARGE], LOWEST_PACK_CHARGE, HIGHEST_PACK_CHARGE);
    filter.figures[CAPACITY] =
        between(filter.figures[CAPACITY], LOWEST_PACK_CAPACITY, HIGHEST_PACK_CAPACITY);
    ledger->misfit = bounded(rested - level_at(limits, pack_charge(ledger)));
    ledger->last_load = load;
}
