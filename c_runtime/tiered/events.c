/* ---- Events -------------------------------------------------------------------------------------
 * Gives each channel one status and one cause from what the stages say, and reports each group. */

/* The deviation comes from the quickest stage that names the channel. */
static OUT_OF_LINE void gather(
    const calibration_t *calibration, const state_t *state, uint32_t c, finding_t *finding)
{
    const input_channel_t *const input = &state->input_channels[c];
    const uint8_t alert = state->guard_channels[c].alert;
    finding->deviation = 0;
    finding->cause = CAUSE_UNKNOWN;
    finding->size = 0;
    const uint32_t ledger = ledger_status_of(calibration, state, c, finding);
    const uint32_t slow = larger(change_status_of(state, c, &finding->deviation), ledger);
    finding->status =
        (uint8_t)larger(larger(slow, alert), is_lost(input) ? STATUS_SENSOR : STATUS_OK);
    if (alert != STATUS_OK) {
        const int32_t offset = calibration->input_channels[c].offset;
        const int32_t level = state->input_signals[signal_of(c)].sample_level;
        finding->deviation = as_int16((int32_t)input->last - in_counts(level + offset));
    }
}

/* Cells that are back in their places may be opposite by chance, so it takes a clear move. */
static OUT_OF_LINE bool is_opposed(
    const calibration_t *calibration, const state_t *state, uint32_t other, int32_t deviation)
{
    finding_t finding;
    gather(calibration, state, other, &finding);
    const int32_t least = in_counts(calibration->input_signals[CELLS].move);
    return (finding.status >= STATUS_WARNING) &&
           (higher(3 * absolute(deviation + finding.deviation), least) < absolute(deviation));
}

/* Beside a probe in trouble, a sense wire is no explanation to settle for. */
static OUT_OF_LINE void diagnose(
    const calibration_t *calibration, const state_t *state, uint32_t c, finding_t *finding)
{
    uint8_t cause = CAUSE_UNKNOWN;
    gather(calibration, state, c, finding);
    if (finding->status == STATUS_RUNAWAY) {
        cause = CAUSE_RUNAWAY;
    } else if (finding->status < STATUS_WARNING) {
        /* It is not named. */
    } else if (c >= CELL_COUNT) {
        cause = (finding->deviation > 0) ? CAUSE_HEAT : CAUSE_UNKNOWN;
    } else if ((state->guard.hottest < 0) &&
               (is_opposed(calibration, state, larger(c, 1u) - 1u, finding->deviation) ||
                   is_opposed(
                       calibration, state, smaller(c + 1u, CELL_COUNT - 1u), finding->deviation))) {
        cause = CAUSE_SENSE_WIRE;
    } else {
        /* The ledger's cause stands, if it has one. */
    }
    if (cause != CAUSE_UNKNOWN) {
        finding->cause = cause;
        finding->size = finding->deviation;
    }
}

/* What an acknowledged warning is compared by. */
static inline int16_t extent_of(const finding_t *finding)
{
    return as_int16(
        absolute((finding->cause != CAUSE_UNKNOWN) ? finding->size : finding->deviation));
}

/* An acknowledged warning is hidden until it ends, grows by half, gets a new cause, becomes an
 * alarm, or is the guard's. */
static inline bool stays_acknowledged(
    const events_channel_t *channel, const finding_t *finding, uint8_t alert)
{
    bool is_no_worse = finding->cause == CAUSE_UNKNOWN;
    if (finding->cause == channel->acknowledged_cause) {
        is_no_worse = (2 * (int32_t)extent_of(finding)) <= (3 * (int32_t)channel->acknowledged);
    }
    return is_no_worse && (finding->status == STATUS_WARNING) && (alert == STATUS_OK);
}

/* After any stage has looked at the pack. */
static OUT_OF_LINE void update_events(const calibration_t *calibration, state_t *state)
{
    uint32_t any = STATUS_OK;
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        events_channel_t *const channel = &state->events_channels[c];
        finding_t finding;
        diagnose(calibration, state, c, &finding);
        if (state->input_channels[c].presence >= NOT_FITTED) {
            finding.status = STATUS_OK;
        }
        if ((finding.status | channel->status) != STATUS_OK) {
            note_in_record(state, c, channel->status, &finding);
            channel->status = finding.status;
        }
        if (!stays_acknowledged(channel, &finding, state->guard_channels[c].alert)) {
            channel->acknowledged = 0;
        }
        any |= finding.status;
    }
    state->events.has_findings = (uint8_t)smaller(any, 1u);
}

static inline void set_bit(uint8_t *bits, uint32_t place, bool is_set)
{
    const uint32_t bit = (is_set ? 1u : 0u) << (place & 7u);
    bits[smaller(place >> 3u, LOST_BYTES - 1u)] |= (uint8_t)bit;
}

static inline uint32_t shown_status(const state_t *state, uint32_t c)
{
    const events_channel_t *const channel = &state->events_channels[c];
    return (channel->acknowledged != 0) ? STATUS_OK : channel->status;
}

/* The gravest channel comes first, and the other named ones take turns as the second. */
static OUT_OF_LINE void report_channels(
    const calibration_t *calibration, state_t *state, uint32_t g, group_result_t *result)
{
    const uint32_t first = groups[g].first;
    uint32_t gravest = first;
    uint32_t second = first;
    int32_t gravity = 0;
    int32_t wait = ABSENT;
    bool has_reading = false;
    finding_t finding;
    for (uint32_t c = first; c < groups[g].end; c++) {
        const uint32_t status = shown_status(state, c);
        const bool is_unread = is_lost(&state->input_channels[c]);
        int32_t key = (int32_t)status * ONE;
        set_bit(result->lost, c - first, is_unread && (status != STATUS_OK));
        set_bit(result->named, c - first, status >= STATUS_WARNING);
        set_bit(result->alarmed, c - first, status >= STATUS_ALARM);
        has_reading = has_reading || !is_unread;
        if (status >= STATUS_WARNING) {
            gather(calibration, state, c, &finding);
            key += absolute(finding.deviation);
        }
        if (key > gravity) {
            gravity = key;
            gravest = c;
        }
    }
    for (uint32_t c = first; c < groups[g].end; c++) {
        const uint32_t after = ((c - first) + 255u - state->events_groups[g].turn) & 0xFFu;
        if ((shown_status(state, c) >= STATUS_WARNING) && (c != gravest) &&
            ((int32_t)after < wait)) {
            wait = (int32_t)after;
            second = c;
        }
    }
    if (gravity != 0) {
        result->status = (uint8_t)lower(shifted_down(gravity, 16u), (int32_t)STATUS_ALARM);
        result->channel = (uint8_t)(gravest - first);
    }
    if (result->status >= STATUS_WARNING) {
        diagnose(calibration, state, gravest, &finding);
        result->deviation = finding.deviation;
        result->cause = finding.cause;
        result->size = finding.size;
    }
    if (wait != ABSENT) {
        diagnose(calibration, state, second, &finding);
        state->events_groups[g].turn = (uint8_t)(second - first);
        result->second_channel = (uint8_t)(second - first);
        result->second_deviation = finding.deviation;
        result->second_cause = finding.cause;
        result->second_size = finding.size;
    }
    if (!has_reading) {
        result->tiers &= CURRENT_LOST;
    }
}

static OUT_OF_LINE void report(
    const calibration_t *calibration, state_t *state, uint32_t g, group_result_t *result)
{
    clear_result(result);
    if (USUALLY(state->input.timeless < STOPPED_CLOCK_SAMPLES)) {
        report_change(state, g, result);
        if (g < shapes[CELLS].groups.end) {
            result->tiers |= ledger_tier(state);
        }
    } else {
        result->status = STATUS_SENSOR;
    }
    if ((g == 0u) && is_current_lost(calibration, &state->input)) {
        result->status = STATUS_SENSOR;
        result->tiers |= CURRENT_LOST;
    }
    if (state->events.has_findings != 0u) {
        report_channels(calibration, state, g, result);
    }
    result->score = (result->status >= STATUS_WARNING) ? larger(result->score, SCORE_LIMIT + 1u)
                                                       : smaller(result->score, SCORE_LIMIT);
}
