/* ---- Step ------------------------------------------------------------------------------------ */

static OUT_OF_LINE void take_sample(
    const calibration_t *calibration, state_t *state, const sample_t *sample)
{
    sweep_t sweeps[SIGNAL_COUNT];
    bool is_stirred = state->guard.is_busy != 0u;
    open_sweeps(sample, sweeps);
    if (RARELY(state->input.calibration_id != calibration->identity)) {
        state->input.calibration_id = calibration->identity;
        forget_moment(&state->input);
        doubt_ledger(state);
    }
    const int32_t step_ms = take_time(calibration, state, sample->elapsed_ms);
    take_current(&calibration->input, &state->input, sample->current_mA, step_ms);
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        const bool is_unusual = take_readings(calibration, state, &sweeps[s], s, step_ms);
        is_stirred = is_stirred || is_unusual;
    }
    if (RARELY((state->input.gap_h != 0) && (state->input.samples == 1u))) {
        forget_recent(state);
    }
    if (RARELY(is_stirred)) {
        watch_pack(calibration, state, sweeps, step_ms);
    }
    const bool has_verdicts = keep_schedule(calibration, state, step_ms);
    if (RARELY(is_stirred || has_verdicts)) {
        update_events(calibration, state);
    }
}

static inline void start(const calibration_t *calibration, state_t *state)
{
    clear_bytes((uint8_t *)state, sizeof(state_t));
    state->input.calibration_id = calibration->identity;
    state->guard.hottest = -LARGEST;
    state->round.turn = NO_TURN;
    forget_moment(&state->input);
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        const input_signal_limits_t *const limits = &calibration->input_signals[s];
        state->input_signals[s].reach = LARGEST;
        state->input_signals[s].level = limits->usual_level;
        state->input_signals[s].round_level = limits->usual_level;
        state->input_signals[s].sample_level = limits->usual_level;
        for (uint32_t c = shapes[s].channels.first; c < shapes[s].channels.end; c++) {
            state->input_channels[c].residual = calibration->input_channels[c].offset;
            set_allowance(&state->input_channels[c], limits->start);
            reset_change(calibration, state, c);
        }
    }
    reset_ledger(calibration, state);
}
