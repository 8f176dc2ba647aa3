/* ---- Service ------------------------------------------------------------------------------------
 * What an operator can ask for. None of it silences the guard on a channel that is fitted. */

/* What was known of the channel is dropped, and its readings are taken as they come for a while. */
static OUT_OF_LINE void relearn_channel(
    const calibration_t *calibration, state_t *state, uint32_t c)
{
    state->guard.rise_ms = 0;
    state->guard_channels[c].timer = 0u;
    state->guard_channels[c].alert = STATUS_OK;
    state->input_channels[c].still = 0u;
    state->input_channels[c].last = 0u; /* So the next reading counts as a change. */
    set_allowance(&state->input_channels[c], shapes[signal_of(c)].ceiling);
    reset_change(calibration, state, c);
    relearn_ledger(state, c);
}

static inline void set_fitted(
    const calibration_t *calibration, state_t *state, uint32_t c, bool is_fitted)
{
    input_channel_t *const input = &state->input_channels[c];
    const uint8_t absence = (uint8_t)(is_fitted ? 0u : 1u);
    if (absence != ((uint32_t)input->presence >> 1u)) {
        relearn_channel(calibration, state, c);
        input->presence = (uint8_t)(absence * (NOT_FITTED | INVALID));
        input->invalid_ms = (int16_t)((int32_t)absence * -LOST_AFTER_ms);
        update_events(calibration, state);
    }
}

static inline void acknowledge(const calibration_t *calibration, state_t *state, uint32_t c)
{
    finding_t finding;
    diagnose(calibration, state, c, &finding);
    state->events_channels[c].acknowledged = (int16_t)higher(extent_of(&finding), 1);
    state->events_channels[c].acknowledged_cause = finding.cause;
    update_events(calibration, state);
}

static inline void clear_runaway(const calibration_t *calibration, state_t *state)
{
    state->guard.rise_ms = 0;
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        state->guard_channels[c].alert =
            (uint8_t)smaller(state->guard_channels[c].alert, STATUS_ALARM);
    }
    update_events(calibration, state);
}
