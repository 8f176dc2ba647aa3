/* ---- Ledger: the cells --------------------------------------------------------------------------
 * Each cell's filter has five figures, all against the median cell. With q that cell's charge:
 *
 *     residual = OCV(q + charge + capacity * (q - top)) - OCV(q) + offset - resistance * drop
 *     d(charge)/dt = -leak - bled
 */

#define PER_SURPRISE 16 /* A surprise is stored in 2^-4 deviations. */
#define UNLEARNED INT8_MIN

/* The way in which each figure goes when it gets worse. */
static const int8_t worse[FIGURE_COUNT] = { -1, 1, 1, 1, 1 };

/* Where the figures put one cell in this round. */
typedef struct {
    int32_t lever; /* The charge that a unit of capacity costs here, in percent. */
    int32_t charge;
    int32_t apart;
    int32_t error;
} placing_t;

static inline void open_filter(ledger_cell_t *cell, filter_t *filter)
{
    filter->figures = cell->figures;
    filter->covariance = cell->covariance;
}

/* With UNLEARNED, the cell's first sure resistance becomes its usual one. */
static OUT_OF_LINE void reset_cell_ledger(ledger_cell_t *cell, int8_t usual_resistance)
{
    filter_t filter;
    open_filter(cell, &filter);
    reset_filter(&filter, variances.cell_priors);
    cell->figures[RESISTANCE] =
        (usual_resistance == UNLEARNED) ? 0 : ((int32_t)usual_resistance * ONE);
    cell->usual_resistance = usual_resistance;
    cell->surprise = 0;
    cell->chart_s = 0u;
    cell->verdict = SOUND;
}

/* Something has changed, and what follows will show which figure it was. */
static OUT_OF_LINE void widen(ledger_cell_t *cell, int32_t size)
{
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        add_to(&cell->covariance[a], variances.cell_jumps[a], squared(size));
    }
}

/* A figure as it is judged and compared with the peers'. The charge is that which is lacking. */
static OUT_OF_LINE int32_t figure_of(const ledger_cell_t *cell, uint32_t a)
{
    int32_t figure = (int32_t)worse[a] * cell->figures[a];
    if (a == RESISTANCE) {
        figure = (cell->usual_resistance == UNLEARNED)
                     ? 0
                     : bounded(figure - ((int32_t)cell->usual_resistance * ONE));
    }
    return figure;
}

static OUT_OF_LINE void place_cell(
    const ledger_limits_t *limits, const state_t *state, uint32_t c, placing_t *placing)
{
    const ledger_t *const ledger = &state->ledger;
    const int32_t *const figures = state->ledger_cells[c].figures;
    const int32_t charge = pack_charge(ledger);
    placing->lever = times(charge - limits->top, CAPACITY_UNIT_SHARE);
    placing->charge = bounded(
        charge + times(figures[CHARGE], CHARGE_UNIT) + times(figures[CAPACITY], placing->lever));
    placing->apart = bounded(level_at(limits, placing->charge) - ledger->rested);
    placing->error = bounded((state->input_channels[c].residual - placing->apart -
                                 times(figures[OFFSET], OFFSET_UNIT_mV)) +
                             times(figures[RESISTANCE], times(ledger->drop, RESISTANCE_UNIT)));
}

/* Neighbours share a sense wire, and a bad one moves them by the same amount in opposite ways. */
static OUT_OF_LINE int32_t mirrored(const state_t *state, uint32_t c, uint32_t other)
{
    const int32_t own = state->input_channels[c].residual;
    const int32_t others = state->input_channels[other].residual;
    return higher(lower(absolute(own), absolute(others)) - absolute(own + others), 0);
}

static inline int32_t noise_of(
    const calibration_t *calibration, const state_t *state, uint32_t c, const placing_t *placing)
{
    const ledger_t *const ledger = &state->ledger;
    const int32_t share = times(state->ledger_cells[c].figures[RESISTANCE], RESISTANCE_UNIT);
    const int32_t wire = higher(mirrored(state, c, larger(c, 1u) - 1u),
        mirrored(state, c, smaller(c + 1u, CELL_COUNT - 1u)));
    const int32_t depth = knee_depth(calibration, state, CELLS, state->input_signals[CELLS].level,
        state->input_channels[c].residual);
    int32_t noise = times(ledger->drop, combined(DROP_NOISE, times(share, OWN_DROP_NOISE)));
    noise = combined(noise, times(combined(placing->apart, depth), APART_NOISE));
    noise = combined(noise, combined(calibration->ledger.least_noise, ledger->peers_noise));
    return combined(
        combined(noise, times(wire, WIRE_NOISE)), allowance_of(&state->input_channels[c]));
}

static OUT_OF_LINE void measure_cell(
    const calibration_t *calibration, state_t *state, uint32_t c, const placing_t *placing)
{
    ledger_cell_t *const cell = &state->ledger_cells[c];
    const int32_t width = between(
        times(root(cell->covariance[CHARGE]), CHARGE_UNIT), NARROWEST_percent, WIDEST_percent);
    const int32_t slope = slope_at(&calibration->ledger, placing->charge, width);
    const int32_t error = placing->error - state->ledger.middle;
    int32_t shared[FIGURE_COUNT];
    measurement_t measurement;
    filter_t filter;
    measurement.effects[CHARGE] = times(slope, CHARGE_UNIT);
    measurement.effects[LEAK] = 0;
    measurement.effects[CAPACITY] = times(slope, placing->lever);
    measurement.effects[RESISTANCE] = -times(state->ledger.drop, RESISTANCE_UNIT);
    measurement.effects[OFFSET] = OFFSET_UNIT_mV;
    measurement.error = error;
    measurement.noise = times(noise_of(calibration, state, c, placing), CORRELATION_ROOT);
    normalise(&measurement);
    open_filter(cell, &filter);

    const int32_t noise = squared(measurement.noise);
    int32_t own = project(&filter, &measurement, shared);
    const int32_t deviations = over(measurement.error, root(own + times(noise, PER_CORRELATION)));
    const int32_t news = times(clamp(deviations, MOST_SURPRISE), PER_SURPRISE);
    int32_t surprise = towards((int32_t)cell->surprise, news, SURPRISE_GAIN);
    if (absolute(surprise) > times(LASTING_SURPRISE, PER_SURPRISE)) {
        const int32_t usual = higher(JUMP_mV, times(slope, NARROWEST_percent));
        if (surprise < 0) {
            /* The other figures step once, but a leak that is too large surprises again. */
            cell->covariance[LEAK] = times(cell->covariance[LEAK], LEAK_GROWTH);
        }
        widen(cell, lower(over(absolute(error), usual), LARGEST_JUMP));
        own = project(&filter, &measurement, shared);
        surprise = 0;
    }
    cell->surprise = (int8_t)clamp(surprise, INT8_MAX);
    const int32_t variance = bounded(own + noise);
    correct(&filter, shared, variance, clamp(measurement.error, times(root(variance), ERROR_CLIP)));
}

/* One rule for every cause: a figure must be large enough to matter, beyond the peers', and beyond
 * its own error. The gravest cause that passes is the verdict. */
static OUT_OF_LINE void judge_cell(const calibration_t *calibration, state_t *state, uint32_t c)
{
    /* The mildest first. */
    static const uint8_t figures[FIGURE_COUNT] = { OFFSET, CHARGE, RESISTANCE, CAPACITY, LEAK };
    static const uint8_t verdicts[FIGURE_COUNT] = { OFFSET, DRAINED, RESISTANCE, CAPACITY, LEAK };
    const ledger_limits_t *const limits = &calibration->ledger;
    ledger_cell_t *const cell = &state->ledger_cells[c];
    uint32_t verdict = cell->verdict;
    int32_t found = 0;
    /* A cell that is much larger than the median one is new, and the curve fits it less well. */
    int32_t largest = over(higher(-cell->figures[CAPACITY], 0), limits->least[CAPACITY]);
    if ((cell->usual_resistance == UNLEARNED) &&
        (cell->covariance[RESISTANCE] < variances.cell_known[RESISTANCE])) {
        const int32_t most = (int32_t)calibration->ledger_cells[c].trained_resistance +
                             (int32_t)MOST_USUAL_RESISTANCE;
        cell->usual_resistance =
            (int8_t)clamp(lower(times(cell->figures[RESISTANCE], 1), most), INT8_MAX);
    }
    for (uint32_t i = 0u; i < FIGURE_COUNT; i++) {
        const uint32_t a = figures[i];
        int32_t figure = figure_of(cell, a);
        int32_t least = limits->least[a];
        if (a == OFFSET) {
            figure = absolute(figure);
        } else if (a == RESISTANCE) {
            least += absolute((int32_t)cell->usual_resistance) * USUAL_RESISTANCE_SHARE;
        } else if ((a == LEAK) && (cell->figures[CHARGE] > limits->leaking_below)) {
            figure = 0; /* Balancing that is miscounted looks like a leak of a full cell. */
        } else {
            /* It is judged as it stands. */
        }
        const int32_t peers = times(state->ledger.peer_figures[a], PEER_FIGURES_WEIGHT);
        /* A verdict ends when its figure falls, and not when a surprise makes that unsure. */
        const bool is_held = verdicts[i] == cell->verdict;
        const int32_t unsure = lower(2 * root(cell->covariance[a]), is_held ? least : LARGEST);
        const int32_t error = combined(unsure, times(squared(largest), times(least, CROSS_SHARE)));
        const int32_t ratio = over(higher(figure, 0),
            times(bounded(higher(least, peers) + error), calibration->input_signals[CELLS].margin));
        largest = higher(largest, (int32_t)worse[a] * ratio); /* Lost charge casts no doubt. */
        if (ratio > (is_held ? HALF : ONE)) {
            verdict = verdicts[i];
            found = ratio;
        }
    }
    const bool is_named = judge(&cell->chart_s, cell->verdict != SOUND, found, LEDGER_EVIDENCE_s);
    cell->verdict = (uint8_t)(is_named ? verdict : SOUND);
}
