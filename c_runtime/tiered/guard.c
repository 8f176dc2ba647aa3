/* ---- Guard --------------------------------------------------------------------------------------
 * Names a reading that jumps, that lies far from its peers, or that is beyond the ceiling. Nothing
 * widens the ceiling. The guard learns nothing, so it works from the first sample. */

#define CONFIRMED ((int32_t)0xFFFF) /* A timer that has run its whole time. */

/* What one sample adds to a timer after a jump, adds to any other, and takes off. */
typedef struct {
    int32_t quick;
    int32_t slow;
    int32_t fade;
} timer_steps_t;

/* Whether a channel is further beyond its limit than a sound one can be at this moment. */
static OUT_OF_LINE bool is_unexcused(const calibration_t *calibration, const state_t *state,
    uint32_t c, int32_t beyond, int32_t apart, int32_t knee_weight)
{
    const uint32_t s = signal_of(c);
    const input_signal_t *const signal = &state->input_signals[s];
    const int32_t depth = knee_depth(calibration, state, s, signal->sample_level, apart);
    const int32_t excuse =
        times(depth, knee_weight) + signal->scatter + allowance_of(&state->input_channels[c]);
    return beyond > lower(excuse, shapes[s].ceiling);
}

/* Gives the status that a reading deserves, if it lasts. A reading that stood still while the
 * level left it has not jumped, and a cool probe is never far. A cell that is far only because it
 * has reached the low knee before the pack is no more than a warning. */
static inline uint8_t grade(const calibration_t *calibration, const state_t *state, uint32_t s,
    uint32_t c, int32_t reading, bool *has_jumped)
{
    const int32_t hazard = shapes[s].hazard;
    const guard_signal_limits_t *const limits = &calibration->guard_signals[s];
    const input_channel_t *const input = &state->input_channels[c];
    const uint8_t alert = state->guard_channels[c].alert;
    const int32_t apart = reading - state->input_signals[s].sample_level;
    const int32_t unusual = apart - calibration->input_channels[c].offset;
    const int32_t moved = hazard * (reading - ((int32_t)input->recent * ONE_COUNT));
    const int32_t distance = higher(unusual, hazard * unusual);
    /* A status that the channel has is held while a third more than its distance would give it. */
    const int32_t hold = (alert != STATUS_OK) ? times(distance, THIRD) : 0;
    const int32_t beyond = (distance + hold) - limits->far;
    uint8_t status = STATUS_OK;
    if (((hazard * apart) + higher(hold, 0)) >= shapes[s].ceiling) {
        status = STATUS_WARNING;
    }
    if (RARELY(beyond > 0)) {
        const int32_t unheld = (alert < STATUS_ALARM) ? hold : 0;
        if (is_unexcused(calibration, state, c, beyond - unheld, apart, ONE)) {
            status = STATUS_ALARM;
        } else if (is_unexcused(calibration, state, c, beyond, higher(apart, 0), KNEE_LEAD)) {
            status = STATUS_WARNING;
        } else {
            /* Only the ceiling counts. */
        }
    }
    *has_jumped = ((hazard * (apart - input->residual)) > limits->jump) &&
                  (moved > shifted_down(limits->jump, 2u));
    return *has_jumped ? STATUS_ALARM : status;
}

/* Only a reading that changes starts a timer, so a frozen one is left to the input stage. A
 * named channel is held for twice the time to confirm, so that the change stage can take over. */
static inline void run_timer(
    guard_channel_t *channel, uint8_t status, int32_t rise, int32_t fade, bool has_changed)
{
    int32_t timer = (int32_t)channel->timer;
    if (status == STATUS_OK) {
        timer -= (channel->alert != STATUS_OK) ? shifted_down(fade + 1, 1u) : fade;
    } else if (timer != 0) {
        timer += rise;
    } else {
        timer += has_changed ? 1 : 0;
    }
    channel->timer = (uint16_t)between(timer, 0, CONFIRMED);
    if (timer >= CONFIRMED) {
        channel->alert = (uint8_t)larger(channel->alert, status);
    }
    if ((timer <= 0) && (channel->alert != STATUS_RUNAWAY)) {
        channel->alert = STATUS_OK;
    }
}

/* A reading beyond the valid range is a broken sensor's, unless the channel was already leaving,
 * or both signals show trouble. */
static OUT_OF_LINE void watch_signal(const calibration_t *calibration, state_t *state,
    const sweep_t *sweep, uint32_t s, const timer_steps_t *steps, trouble_t *trouble)
{
    const shape_t *const shape = &shapes[s];
    for (uint32_t i = 0u; i < shape->count; i++) {
        const uint32_t c = shape->channels.first + i;
        guard_channel_t *const channel = &state->guard_channels[c];
        const input_channel_t *const input = &state->input_channels[c];
        const int32_t raw = reading_of(shape, sweep, i);
        const int32_t counts = between(raw, 0, (int32_t)shape->range);
        const bool is_beyond =
            ((shape->hazard * (raw - counts)) > 0) && !is_flagged_invalid(input, sweep->flags[i]);
        const bool is_heeded =
            is_beyond && ((channel->timer | state->guard.are_both_troubled) != 0u);
        uint8_t status = STATUS_OK;
        bool has_jumped = false;
        keep_if_heeded(&state->input_channels[c], counts, is_heeded);
        if (is_heeded || (input->presence == VALID)) {
            status = grade(calibration, state, s, c, counts * ONE_COUNT, &has_jumped);
        }
        run_timer(channel, status, has_jumped ? steps->quick : steps->slow, steps->fade,
            is_heeded || (input->still == 0u));
        note_trouble(trouble, channel, status, shape->hazard * counts * ONE_COUNT, is_beyond);
    }
}

static OUT_OF_LINE void watch_pack(
    const calibration_t *calibration, state_t *state, const sweep_t *sweeps, int32_t step_ms)
{
    const int32_t confirm_ms = CONFIRM_FAR_ms + calibration->guard.held_ms;
    trouble_t troubles[SIGNAL_COUNT];
    timer_steps_t steps;
    steps.quick = over(step_ms, CONFIRM_JUMP_ms + calibration->guard.held_ms);
    steps.slow = over(step_ms, confirm_ms) + 1;
    steps.fade = over(lower(step_ms, LONGEST_COUNTED_ms), confirm_ms) + 1;
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        find_level(calibration, state, s);
        clear_trouble(&troubles[s]);
        watch_signal(calibration, state, &sweeps[s], s, &steps, &troubles[s]);
    }
    watch_for_runaway(calibration, state, troubles, step_ms);
}
