/* ---- A saved state of version 1 -------------------------------------------------------------- */

/* Values of its state machine. An alarm and a runaway follow the warning. */
#define OLD_STALE 3
#define OLD_FROZEN 4
#define OLD_WARNING 5
#define OLD_LEAKING 4

#if HAS_LEDGER
/* From each old unit to the filter's, in 2^-16. */
#define PER_PART ((int32_t)0xC80000) /* The pack's. A cell's capacity takes 2, its charge 4. */
#define PER_RATE ((int32_t)4218750)
#define PER_PART_A_BEAT ((int32_t)2109375)
#define PER_OFFSET ((int32_t)13421773)
#define PER_FACTOR ((int32_t)0x100000)

static void import_cell(const uint8_t *old, uint32_t c, ledger_cell_t *cell)
{
    static const uint8_t verdicts[7] = { SOUND, SOUND, OFFSET, CAPACITY, RESISTANCE, LEAK, LEAK };
    /* The age in rounds of 131 s at which version 1 gave each figure. */
    static const int32_t known_from[OFFSET] = { 32, 4614, 1977, 128 };
    const int32_t capacity = old_number(old, AT_FIGURES, (6u * c) + 1u);
    const int32_t old_usual = old_number(old, AT_USUAL_RESISTANCE, c);
    const int32_t added =
        times(old_number(old, AT_FIGURES, (6u * c) + 4u) - (32 * old_usual), PER_ERROR);
    const bool is_unlearned = cell->usual_resistance == UNLEARNED;
    const int32_t usual =
        is_unlearned ? clamp(times(old_usual, 0x4000), INT8_MAX) : (int32_t)cell->usual_resistance;
    int32_t leak = times(old_number(old, AT_FIGURES, (6u * c) + 5u), PER_RATE);
    if (old_number(old, AT_STAGE, c) == OLD_LEAKING) {
        leak += times(
            over(old_number(old, AT_LOSS, c), old_number(old, AT_WINDOW, c)), PER_PART_A_BEAT);
    }
    /* The charge was reckoned at the pack's usual place, and is now reckoned at the curve's top.
     * The image does not say how far apart those are: a quarter of the span, give or take that. */
    cell->figures[CHARGE] = times((4 * old_number(old, AT_FIGURES, 6u * c)) + capacity, PER_PART);
    cell->figures[CAPACITY] = times(2 * capacity, PER_PART);
    cell->figures[LEAK] = bounded(leak);
    cell->figures[RESISTANCE] = bounded((usual * ONE) + added);
    cell->figures[OFFSET] =
        times(old_number(old, AT_FIGURES, (6u * c) + 2u) + (16 * old_number(old, AT_STEP, c)),
            PER_OFFSET);
    cell->verdict = verdicts[between(old_number(old, AT_VERDICT, c), 0, 6)];
    cell->chart_s = (cell->verdict != SOUND) ? (2u * (uint8_t)NAMED_AFTER_s) : 0u;
    /* Under a model for any pack, only a cell that is named keeps its usual resistance. */
    if (cell->verdict == RESISTANCE) {
        cell->usual_resistance = (int8_t)usual;
    }
    for (uint32_t a = 0u; a < OFFSET; a++) {
        if ((old_number(old, AT_LIFE, 0u) >= known_from[a]) &&
            ((a != RESISTANCE) || (cell->usual_resistance != UNLEARNED))) {
            cell->covariance[a] = shifted_down(variances.cell_known[a], 1u);
        }
    }
    add_to(&cell->covariance[CHARGE], squared(cell->figures[CAPACITY]), ONE / 4);
}
#endif

/* A named channel gets no allowance, so that its event goes on. */
static void import_channel(
    const calibration_t *calibration, state_t *state, const uint8_t *old, uint32_t c)
{
    const uint32_t s = signal_of(c);
    const int32_t machine = old_number(old, AT_STATE, c);
    const bool is_named = machine >= OLD_WARNING;
    const uint8_t status = is_named ? (uint8_t)between(machine - 3, 0, 4) : 0u;
    input_channel_t *const input = &state->input_channels[c];
    input->residual = times(old_number(old, AT_FAST, c), PER_FINE);
    input->last = (uint16_t)between(old_number(old, AT_LAST, c), 0, old_shapes[s].range);
    input->recent = input->last;
    input->invalid_ms = (int16_t)clamp(old_number(old, AT_DOUBT_MS, c), LOST_AFTER_ms);
    input->allowance = is_named ? 0u : input->allowance;
    input->still =
        (machine == OLD_STALE) ? STALE_MOVES : ((machine == OLD_FROZEN) ? FROZEN_MOVES : 0u);
    state->guard_channels[c].alert = status;
    state->guard_channels[c].timer = is_named ? UINT16_MAX : 0u;
#if HAS_CHANGE
    change_channel_t *const change = &state->change_channels[c];
    const int32_t drift = is_named ? old_number(old, AT_DRIFT, c) : 0;
    const int32_t rise = times(old_number(old, AT_LEVEL_SLOW, s), PER_FINE) -
                         calibration->input_signals[s].usual_level;
    change->baseline =
        bounded(times(old_number(old, AT_SLOW, c), PER_FINE) - times(drift, PER_ERROR) -
                times(calibration->change_channels[c].per_level, rise));
    change->sigma = higher(times(old_number(old, AT_SIGMA, c), PER_FINE), 0);
    change->error =
        (int16_t)clamp(times(old_number(old, AT_ERROR, c) + drift, 0x1000), INT16_MAX);
    change->status = (uint8_t)smaller(status, 3u);
    change->chart_s = is_named ? (2u * (uint8_t)NAMED_AFTER_s) : 0u;
#else
    (void)calibration;
#endif
}

/* The state must be at its start. */
static inline void import_state(
    const calibration_t *calibration, state_t *state, const uint8_t *old)
{
    state->input.gap_h = 0;
    state->guard.is_busy = 1u;
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        const int32_t level = higher(times(old_number(old, AT_LEVEL_FAST, s), PER_FINE), 0);
        state->input_signals[s].level = level;
        state->input_signals[s].round_level = level;
        state->input_signals[s].sample_level = level;
    }
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        import_channel(calibration, state, old, c);
    }
#if HAS_LEDGER
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        import_cell(old, c, &state->ledger_cells[c]);
    }
    state->ledger.pack_figures[CHARGE] = times(old_number(old, AT_POSITION, 0u), PER_PART);
    state->ledger.factor =
        between(times(old_number(old, AT_FACTOR, 0u), PER_FACTOR), LEAST_FACTOR, MOST_FACTOR);
#endif
}
