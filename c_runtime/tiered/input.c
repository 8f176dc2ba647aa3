/* ---- Input --------------------------------------------------------------------------------------
 * Decides which readings can be believed, and sums them over a round. At the round's end it gives
 * the pack's level, each channel's residual from that level, and an allowance: how far the reading
 * may be off for a reason that is no fault. */

#define ONE_ALLOWANCE ((int32_t)0x200) /* An allowance is stored in 2^-4 count. */
#define ALLOWANCE_BITS 9u
#define LARGEST_SUM ((int32_t)0x7FFE0000)
#define LARGEST_LOAD                                                                               \
    ((int32_t)0xFFFF) /* In a sample, a load counts 2^-9 of training's RMS current. */
#define ONE_LOAD_STEP 0x80
#define HOUR_ms ((int32_t)3600000)
#define QUARTER_HOUR_ms ((int32_t)900000)
#define HOUR_s 3600

/* A channel's presence in the last sample. */
#define VALID 0u
#define INVALID 1u
#define NOT_FITTED 2u /* It is added to INVALID. */

typedef struct {
    int32_t step_ms;
    bool has_glitch; /* A sensor is on its way to being lost, or back. */
} pass_t;

/* A reading in counts above the lowest valid one. Flipping its sign bit orders a probe's. */
static inline int32_t reading_of(const shape_t *shape, const sweep_t *sweep, uint32_t index)
{
    const uint32_t ordered = (uint32_t)sweep->readings[index] ^ (uint32_t)shape->sign_bit;
    return (int32_t)ordered - (int32_t)shape->lowest;
}

static inline uint32_t signal_of(uint32_t c)
{
    return (c < CELL_COUNT) ? CELLS : (SIGNAL_COUNT - 1u);
}

static inline bool is_in_range(const shape_t *shape, int32_t reading)
{
    return (reading >= 0) && (reading <= (int32_t)shape->range);
}

static inline bool is_flagged_invalid(const input_channel_t *channel, uint32_t flags)
{
    return ((flags & FLAG_INVALID) | ((uint32_t)channel->presence & NOT_FITTED)) != 0u;
}

static inline bool is_lost(const input_channel_t *channel)
{
    return (channel->invalid_ms < 0) || (channel->still >= FROZEN_MOVES);
}

static inline bool is_believed(const input_channel_t *channel)
{
    return (channel->invalid_ms >= 0) && (channel->still < STALE_MOVES);
}

static OUT_OF_LINE int32_t fitted_cells(const state_t *state)
{
    int32_t count = (int32_t)CELL_COUNT;
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        count = higher(count - shifted_down((int32_t)state->input_channels[c].presence, 1u), 0);
    }
    return count;
}

/* For the next turn of the round. A channel that is not believed has no say there. */
static inline void hand_on(state_t *state, uint32_t c, int32_t work)
{
    state->round_channels[c].work = is_believed(&state->input_channels[c]) ? work : ABSENT;
}

static inline int32_t allowance_of(const input_channel_t *channel)
{
    return (int32_t)channel->allowance * ONE_ALLOWANCE;
}

static inline void set_allowance(input_channel_t *channel, int32_t allowance)
{
    channel->allowance =
        (uint16_t)lower(shifted_down(allowance, ALLOWANCE_BITS), (int32_t)UINT16_MAX);
}

static inline void add_to_sum(input_channel_t *channel, int32_t reading)
{
    channel->sum = lower(channel->sum + reading, LARGEST_SUM);
}

/* A sensor is lost after LOST_AFTER_ms of invalid readings, and the count then turns negative.
 * Each valid second takes half a second off, so a sensor that flickers stays lost. */
static OUT_OF_LINE int16_t count_invalid(int32_t invalid_ms, bool is_valid, int32_t step_ms)
{
    const int32_t counted_ms = lower(step_ms, LONGEST_COUNTED_ms);
    int32_t next_ms = invalid_ms + counted_ms;
    if (is_valid) {
        next_ms = invalid_ms - clamp(invalid_ms, shifted_down(counted_ms + 1, 1u));
    } else if ((invalid_ms < 0) || (next_ms >= LOST_AFTER_ms)) {
        next_ms = -LOST_AFTER_ms;
    } else {
        /* It is not lost yet. */
    }
    return (int16_t)clamp(next_ms, LOST_AFTER_ms);
}

static OUT_OF_LINE void begin_round(state_t *state)
{
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        state->input_channels[c].sum = 0;
        state->input_channels[c].bled = 0u;
    }
    state->input.round_ms = 0;
    state->input.samples = 0u;
    state->input.load_sum = 0;
}

/* Gives the logged time that the sample stands for. A gap ends a round without a result. */
static inline int32_t take_time(
    const calibration_t *calibration, state_t *state, uint32_t elapsed_ms)
{
    input_t *const input = &state->input;
    const uint32_t low_ms = (uint32_t)input->clock_low_ms + (elapsed_ms & 0xFFFFu);
    const uint32_t carried = (elapsed_ms >> 16u) + (low_ms >> 16u);
    int32_t step_ms = TIMELESS_STEP_ms;
    input->clock_low_ms = (uint16_t)(low_ms & 0xFFFFu);
    input->clock_high = lower(input->clock_high + (int32_t)carried, LARGEST);
    input->timeless = (uint8_t)smaller((uint32_t)input->timeless + 1u, STOPPED_CLOCK_SAMPLES);
    if (elapsed_ms != 0u) {
        input->timeless = 0u;
        step_ms = (int32_t)smaller(elapsed_ms, (uint32_t)LARGEST);
    }
    if (step_ms > calibration->input.longest_step_ms) {
        const uint32_t quarters_ms = (elapsed_ms >> 2u) + ((uint32_t)input->round_ms >> 2u);
        input->gap_h = bounded(input->gap_h + over((int32_t)quarters_ms, QUARTER_HOUR_ms));
        step_ms = calibration->input.period_ms;
        begin_round(state);
    }
    input->round_ms = lower(input->round_ms + step_ms, LARGEST);
    input->samples = (uint16_t)smaller((uint32_t)input->samples + 1u, UINT16_MAX);
    return step_ms;
}

/* For a reading that is flagged or out of range, or lately was. Gives whether it is valid. */
static OUT_OF_LINE bool check_reading(
    const shape_t *shape, input_channel_t *channel, int32_t reading, uint32_t flags, pass_t *pass)
{
    const bool is_valid = !is_flagged_invalid(channel, flags) && is_in_range(shape, reading);
    const int16_t before_ms = channel->invalid_ms;
    channel->presence = (uint8_t)((channel->presence & NOT_FITTED) | (is_valid ? VALID : INVALID));
    channel->invalid_ms = count_invalid(before_ms, is_valid, pass->step_ms);
    pass->has_glitch = pass->has_glitch || (channel->invalid_ms != before_ms);
    if ((flags & FLAG_BALANCING) != 0u) {
        channel->bled = (uint16_t)smaller((uint32_t)channel->bled + 1u, UINT16_MAX);
    }
    return is_valid;
}

/* Sums one signal's valid readings, and gives whether the guard must look at this sample. It need
 * not if every reading is near where its residual puts it, so that none can be over a limit, and
 * no sensor is being lost or coming back. */
static OUT_OF_LINE bool take_readings(const calibration_t *calibration, state_t *state,
    const sweep_t *sweep, uint32_t s, int32_t step_ms)
{
    const shape_t *const shape = &shapes[s];
    const guard_signal_limits_t *const limits = &calibration->guard_signals[s];
    input_channel_t *const channels = &state->input_channels[shape->channels.first];
    int32_t lowest = 2 * LARGEST;
    int32_t highest = -LARGEST;
    pass_t pass;
    pass.step_ms = step_ms;
    pass.has_glitch = false;
    for (uint32_t i = 0u; i < shape->count; i++) {
        input_channel_t *const channel = &channels[i];
        const int32_t reading = reading_of(shape, sweep, i);
        const uint32_t flags = sweep->flags[i];
        const bool is_plain = ((flags | channel->presence) == 0u) && (channel->invalid_ms == 0) &&
                              is_in_range(shape, reading);
        if (USUALLY(is_plain) || check_reading(shape, channel, reading, flags, &pass)) {
            const int32_t level = (reading * ONE_COUNT) - channel->residual;
            lowest = lower(lowest, level);
            highest = higher(highest, level);
            channel->still =
                (reading == (int32_t)channel->last) ? (uint8_t)larger(channel->still, 1u) : 0u;
            channel->last = (uint16_t)reading;
            add_to_sum(channel, (int32_t)channel->last);
        }
    }
    const int32_t spread = between(highest - lowest, 0, LARGEST);
    const int32_t reach = state->input_signals[s].reach;
    return pass.has_glitch || ((2 * spread) > limits->jump) ||
           ((spread + reach) >= limits->quiet) || ((highest + reach) > limits->hot);
}

/* A current that is unknown, or that no cell could carry, is replaced by the last one. */
static inline void take_current(
    const input_limits_t *limits, input_t *input, int32_t current_mA, int32_t step_ms)
{
    const bool is_known = current_mA != CURRENT_UNKNOWN;
    if ((current_mA >= -limits->largest_mA) && (current_mA <= limits->largest_mA)) {
        input->current_mA = current_mA;
    } else if (is_known) {
        input->current_doubt =
            (uint8_t)smaller(input->current_doubt + SPIKE_DOUBT, limits->most_doubt);
    } else {
        /* Only its time counts. */
    }
    input->current_invalid_ms = count_invalid(input->current_invalid_ms, is_known, step_ms);
    const int32_t load = clamp(times(input->current_mA, limits->load_per_mA), LARGEST_LOAD);
    input->load_sum = clamp(input->load_sum + load, LARGEST_SUM);
}

static inline bool is_current_lost(const calibration_t *calibration, const input_t *input)
{
    return (calibration->input.load_per_mA != 0) &&
           ((input->current_invalid_ms < 0) || (input->is_current_refuted != 0u));
}

/* Finds the level of one sample, a third of the way in from the safe side, so that most of the
 * pack can fail without taking the level along. It is found bit by bit, with the readings turned
 * over if a failing channel falls. Invalid readings rank last, and are summed as if they had kept
 * their place. */
static OUT_OF_LINE void find_level(const calibration_t *calibration, state_t *state, uint32_t s)
{
    const shape_t *const shape = &shapes[s];
    const uint32_t turned = (uint32_t)higher(-shape->hazard, 0) * 0xFFFFu;
    input_channel_t *const channels = &state->input_channels[shape->channels.first];
    input_signal_t *const signal = &state->input_signals[s];
    uint16_t present = shape->count;
    uint32_t found = 0u;
    for (uint32_t i = 0u; i < shape->count; i++) {
        present = (uint16_t)(larger(present, 1u) - ((uint32_t)channels[i].presence & INVALID));
    }
    const uint32_t rank = rank_of(present, THIRD);
    for (uint32_t bit = 0x8000u; bit != 0u; bit >>= 1u) {
        uint16_t count = 0u;
        for (uint32_t i = 0u; i < shape->count; i++) {
            const uint32_t key = ((uint32_t)channels[i].presence << 16u) | channels[i].last;
            if ((key ^ turned) < (found | bit)) {
                count = one_more(count);
            }
        }
        found |= (count <= rank) ? bit : 0u;
    }
    if (present != 0u) {
        const uint16_t level = (uint16_t)((found ^ turned) & 0xFFFFu);
        signal->sample_level = lower((int32_t)level * ONE_COUNT, calibration->guard_signals[s].hot);
    }
    for (uint32_t i = 0u; i < shape->count; i++) {
        if (channels[i].presence != VALID) {
            const int32_t reading = in_counts(signal->sample_level + channels[i].residual);
            add_to_sum(&channels[i], between(reading, 0, (int32_t)shape->range));
        }
    }
}

/* The guard may heed a reading beyond the valid range. Its deviation is then the range's end. */
static inline void keep_if_heeded(input_channel_t *channel, int32_t counts, bool is_heeded)
{
    if (is_heeded) {
        channel->last = (uint16_t)between(counts, 0, (int32_t)UINT16_MAX);
    }
}

/* After a gap, nothing is known of the time just before, so no reading has moved yet. */
static inline void forget_recent(state_t *state)
{
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        state->input_channels[c].recent = state->input_channels[c].last;
    }
}
