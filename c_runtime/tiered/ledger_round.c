/* ---- Ledger: a round ------------------------------------------------------------------------- */

/* The ledger's turns in the schedule. */
#define OPENING 0u
#define PREDICTING_CELLS 1u /* A quarter of the cells in each turn. */
#define COMPARING_CELLS 5u
#define MEASURING_CELLS 6u /* A sixteenth in each turn. */

/* Each figure in turn is taken from the median cell's anew, and its size among the peers noted.
 * Cells that have charge to spare do not excuse one that lacks it. */
static inline void recentre(state_t *state)
{
    const span_t *const cells = &shapes[CELLS].channels;
    const uint32_t a = smaller(state->ledger.next_figure, OFFSET);
    const round_channel_t *const channels = state->round_channels;
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        hand_on(state, c, figure_of(&state->ledger_cells[c], a));
    }
    const int32_t middle = median(channels, cells);
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        add_to(&state->ledger_cells[c].figures[a], middle, (int32_t)worse[a] * -ONE);
    }
    /* The cap keeps large faults in many cells from hiding each other. */
    const int32_t cap = combined(root(variances.cell_priors[a]), scatter_of(state, CELLS));
    const int32_t peers = ranked(channels, cells, LEDGER_PEERS_SHARE, -(int32_t)worse[a]);
    state->ledger.peer_figures[a] = between(peers, 0, cap);
    state->ledger.next_figure = (uint8_t)((a == OFFSET) ? CHARGE : (a + 1u));
}

/* The balancer's current takes a small cell further. A spell is miscounted by up to a round. */
static OUT_OF_LINE void count_bleeding(const calibration_t *calibration, state_t *state)
{
    const ledger_limits_t *const limits = &calibration->ledger;
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        if (state->input_channels[c].bled != 0u) {
            ledger_cell_t *const cell = &state->ledger_cells[c];
            const int32_t share =
                over((int32_t)state->input_channels[c].bled, (int32_t)state->input.samples);
            const int32_t rate = times((cell->figures[CHARGE] < 0) ? limits->feed : limits->bleed,
                ONE + times(cell->figures[CAPACITY], CAPACITY_UNIT_SHARE));
            const int32_t bled = times(times(rate, state->round.logged_h), share);
            add_to(&cell->figures[CHARGE], bled, -ONE);
            add_to(&cell->covariance[CHARGE], bled, times(rate, state->round.logged_h));
        }
    }
}

/* Counts the input's round, and gives whether that opens one of the ledger's. Time without a
 * trusted current counts as unseen. */
static OUT_OF_LINE bool open_ledger(const calibration_t *calibration, state_t *state)
{
    const ledger_limits_t *const limits = &calibration->ledger;
    const round_t *const round = &state->round;
    ledger_t *const ledger = &state->ledger;
    ledger->blind_h = bounded(ledger->blind_h + round->logged_h);
    ledger->unseen_h = bounded(ledger->unseen_h + round->gap_h);
    if ((distrust_of(calibration, &state->input) == ONE) || (limits->percent_per_load_h == 0)) {
        ledger->unseen_h = bounded(ledger->unseen_h + round->logged_h);
    } else {
        /* The filtered current is counted, so that the charge lags as the level does. */
        add_to(&ledger->moved, -state->input_signals[CELLS].load,
            times(limits->percent_per_load_h, round->logged_h));
        ledger->logged_h = bounded(ledger->logged_h + round->logged_h);
    }
    const bool is_due = ledger->logged_h >= LEDGER_ROUND_h;
    if (is_due) {
        follow_pack(calibration, state);
        ledger->rested = level_at(limits, pack_charge(ledger));
        recentre(state);
    }
    return is_due;
}

/* Lets the time of the ledger's round pass, and leaves the cells' errors in the round's work. */
static OUT_OF_LINE void predict_cells(
    const calibration_t *calibration, state_t *state, const span_t *cells)
{
    const int32_t elapsed_h = bounded(state->ledger.logged_h + state->ledger.unseen_h);
    for (uint32_t c = cells->first; c < cells->end; c++) {
        placing_t placing;
        filter_t filter;
        open_filter(&state->ledger_cells[c], &filter);
        carry(&filter, LEAK, -times(elapsed_h, CHARGE_PER_LEAK_HOUR));
        wander(&filter, variances.cell_walks, variances.cell_priors, elapsed_h);
        place_cell(&calibration->ledger, state, c, &placing);
        hand_on(state, c, placing.error);
    }
}

/* Finds what the cells' errors have in common, and gives whether the pack is on its curve. */
static OUT_OF_LINE bool compare_cells(const calibration_t *calibration, state_t *state)
{
    const span_t *const cells = &shapes[CELLS].channels;
    ledger_t *const ledger = &state->ledger;
    const int32_t charge = pack_charge(ledger);
    const bool is_on_curve =
        (charge > 0) && (charge < (calibration->ledger.top + BEYOND_TOP_percent));
    ledger->middle = median(state->round_channels, cells);
    take_off(state->round_channels, cells, ledger->middle);
    ledger->peers_noise =
        times(ranked(state->round_channels, cells, LEDGER_PEERS_SHARE, -1), PEERS_NOISE);
    ledger->blind_h = is_on_curve ? 0 : ledger->blind_h;
    ledger->logged_h = 0;
    ledger->unseen_h = 0;
    ledger->moved = 0;
    return is_on_curve;
}

static OUT_OF_LINE void measure_cells(
    const calibration_t *calibration, state_t *state, const span_t *cells)
{
    for (uint32_t c = cells->first; c < cells->end; c++) {
        placing_t placing;
        place_cell(&calibration->ledger, state, c, &placing);
        const int32_t lowest = lower(placing.apart, state->input_channels[c].residual);
        if ((state->round_channels[c].work != ABSENT) &&
            ((state->ledger.rested + lowest) > calibration->ledger.knot_levels[0])) {
            measure_cell(calibration, state, c, &placing);
        }
        judge_cell(calibration, state, c);
    }
}

/* Gives whether the ledger's round goes on. */
static inline bool take_ledger_turn(const calibration_t *calibration, state_t *state, uint32_t turn)
{
    bool goes_on = true;
    span_t part;
    if (turn == OPENING) {
        goes_on = open_ledger(calibration, state);
    } else if (turn < COMPARING_CELLS) {
        find_part(&part, CELL_COUNT, turn - PREDICTING_CELLS, 2u);
        predict_cells(calibration, state, &part);
    } else if (turn == COMPARING_CELLS) {
        goes_on = compare_cells(calibration, state);
    } else {
        find_part(&part, CELL_COUNT, turn - MEASURING_CELLS, 4u);
        measure_cells(calibration, state, &part);
    }
    return goes_on;
}
