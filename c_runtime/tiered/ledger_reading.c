/* ---- Ledger: what others are told ------------------------------------------------------------ */

#define WHOLE_bp 10000
#define PER_READING ((int32_t)0x400) /* The calibration's units count 2^-6. */

/* The filter's capacity says how much further a cell goes on the same charge. This gives the
 * share that it lacks, in the same unit. */
static OUT_OF_LINE int32_t lacking(int32_t capacity)
{
    return over(capacity, ONE + times(capacity, CAPACITY_UNIT_SHARE));
}

static inline void reset_ledger(const calibration_t *calibration, state_t *state)
{
    reset_pack_ledger(state);
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        const int8_t trained = calibration->ledger_cells[c].trained_resistance;
        reset_cell_ledger(
            &state->ledger_cells[c], (calibration->ledger.is_any_pack != 0u) ? UNLEARNED : trained);
    }
}

static inline void relearn_ledger(state_t *state, uint32_t c)
{
    if (c < CELL_COUNT) {
        reset_cell_ledger(&state->ledger_cells[c], UNLEARNED);
    }
}

/* Another calibration has another curve, so the figures are less sure than they were. */
static inline void doubt_ledger(state_t *state)
{
    state->ledger.pack_covariance[CHARGE] = LARGEST;
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        widen(&state->ledger_cells[c], ONE);
    }
}

static inline uint8_t ledger_tier(const state_t *state)
{
    return (state->ledger.blind_h < BASELINE_h) ? TIER_LEDGER : 0u;
}

/* A cell that sinks quickly can pass for a large offset, so that is not put down to its sensor. Nor
 * is a figure a cause once it has fallen away, while its verdict runs out. */
static OUT_OF_LINE uint8_t cause_of(const ledger_limits_t *limits, const ledger_cell_t *cell)
{
    static const uint8_t causes[DRAINED + 1u] = { CAUSE_UNKNOWN, CAUSE_LEAK, CAUSE_CAPACITY,
        CAUSE_RESISTANCE, CAUSE_SENSOR_OFFSET, CAUSE_UNKNOWN };
    const uint32_t a = smaller(cell->verdict, OFFSET);
    const int32_t figure = figure_of(cell, a);
    const bool is_doubtful =
        (a == OFFSET) ? (absolute(figure) > LARGEST_OFFSET) : ((2 * figure) < limits->least[a]);
    return causes[is_doubtful ? DRAINED : smaller(cell->verdict, DRAINED)];
}

/* Fills in the deviation, the cause and its size, if the ledger names the channel. */
static inline uint8_t ledger_status_of(
    const calibration_t *calibration, const state_t *state, uint32_t c, finding_t *finding)
{
    uint8_t status = STATUS_OK;
    if ((c < CELL_COUNT) && (state->ledger_cells[c].verdict != SOUND)) {
        const uint32_t a = smaller(state->ledger_cells[c].verdict, OFFSET);
        const int32_t figure = figure_of(&state->ledger_cells[c], a);
        const int32_t offset = calibration->input_channels[c].offset;
        finding->deviation = as_int16(in_counts(state->input_channels[c].residual - offset));
        finding->cause = cause_of(&calibration->ledger, &state->ledger_cells[c]);
        const int32_t unit =
            (finding->cause == CAUSE_UNKNOWN) ? 0 : calibration->ledger.size_units[a];
        finding->size =
            as_int16(times(times((a == CAPACITY) ? lacking(figure) : figure, unit), PER_READING));
        status = ((a == LEAK) && (figure > ALARMING_LEAK)) ? STATUS_ALARM : STATUS_WARNING;
    }
    return status;
}

/* A figure is known once its variance is a small share of that at the start. Its error is two
 * deviations, and a share of itself for what the model leaves out. */
static OUT_OF_LINE uint8_t read_figure(const ledger_limits_t *limits, const ledger_cell_t *cell,
    uint32_t a, int32_t figure, int32_t *value, int32_t *error)
{
    static const uint8_t known_bits[OFFSET] = { KNOWN_CHARGE, KNOWN_LEAK, KNOWN_CAPACITY,
        KNOWN_RESISTANCE };
    const bool is_known =
        (cell->covariance[a] < variances.cell_known[a]) || ((a != CHARGE) && (cell->verdict == a));
    const int32_t unit = is_known ? limits->reading_units[a] : 0;
    const int32_t width = (2 * root(cell->covariance[a])) + times(absolute(figure), MODEL_ERROR);
    *value = times(times(figure, unit), PER_READING);
    *error = times(times(width, absolute(unit)), PER_READING);
    return is_known ? known_bits[a] : 0u;
}

static inline void read_cell_ledger(
    const calibration_t *calibration, const state_t *state, uint32_t c, cell_ledger_t *ledger)
{
    const ledger_limits_t *const limits = &calibration->ledger;
    const ledger_cell_t *const cell = &state->ledger_cells[c];
    placing_t placing;
    place_cell(limits, state, c, &placing);
    const int32_t charge = over(placing.charge - pack_charge(&state->ledger), CHARGE_UNIT);
    ledger->known =
        read_figure(limits, cell, CHARGE, charge, &ledger->charge_mAh, &ledger->charge_mAh_error);
    ledger->known |= read_figure(
        limits, cell, LEAK, cell->figures[LEAK], &ledger->leak_uA, &ledger->leak_uA_error);
    ledger->known |= read_figure(limits, cell, CAPACITY, lacking(cell->figures[CAPACITY]),
        &ledger->capacity_bp, &ledger->capacity_bp_error);
    ledger->known |= read_figure(limits, cell, RESISTANCE, cell->figures[RESISTANCE],
        &ledger->resistance_uOhm, &ledger->resistance_uOhm_error);
    ledger->cause = cause_of(limits, cell);
}

/* The capacity is known once its deviation is a third of that at the start. */
static inline void read_pack_ledger(
    const calibration_t *calibration, const state_t *state, health_t *health)
{
    const ledger_t *const ledger = &state->ledger;
    const int32_t prior = variances.pack_priors[CAPACITY];
    const int32_t pack_uOhm = times(calibration->ledger.cell_uOhm, fitted_cells(state) * ONE);
    const int32_t share =
        over(ONE, ONE + times(ledger->pack_figures[CAPACITY], CAPACITY_UNIT_SHARE));
    const int32_t error = times(2 * root(ledger->pack_covariance[CAPACITY]), CAPACITY_UNIT_SHARE);
    clear_bytes((uint8_t *)health, sizeof(health_t));
    if (ledger->pack_covariance[CAPACITY] < times(prior, squared(THIRD))) {
        health->capacity_bp = times(share, WHOLE_bp);
        health->capacity_bp_error = times(times(share, error) + CAPACITY_MODEL_ERROR, WHOLE_bp);
        health->known = KNOWN_CAPACITY;
    }
    if (ledger->factor_spread < MODEL_ERROR) {
        health->resistance_uOhm = times(ledger->warm_factor, pack_uOhm);
        health->resistance_uOhm_error = times(
            (2 * ledger->factor_spread) + times(ledger->warm_factor, RESISTANCE_MODEL_ERROR),
            pack_uOhm);
        health->known |= KNOWN_RESISTANCE;
    }
}
