/* ---- Input, after the end of a round --------------------------------------------------------- */

/* How one signal's readings have changed since the round before. */
typedef struct {
    int32_t level;
    int32_t surprise; /* The largest change of a residual. */
    bool has_moved;   /* Whether any reading has. */
} survey_t;

/* A sample after a pause is no better evidence than any other. */
static OUT_OF_LINE int32_t round_weight_h(const calibration_t *calibration, const state_t *state)
{
    const int32_t most_ms = higher(2 * calibration->input.period_ms, ROUND_ms);
    return lower(state->round.logged_h, over(most_ms, HOUR_ms));
}

/* Of the current, from 0 to ONE. */
static OUT_OF_LINE int32_t distrust_of(const calibration_t *calibration, const input_t *input)
{
    const int32_t doubt = 4 * (int32_t)input->current_doubt;
    return is_current_lost(calibration, input)
               ? ONE
               : lower(over(doubt, (int32_t)calibration->input.most_doubt), ONE);
}

/* The median, and of two middle values the one on the safe side. */
static inline int32_t find_round_level(const state_t *state, uint32_t s)
{
    const shape_t *const shape = &shapes[s];
    int32_t least = ABSENT;
    for (uint32_t c = shape->channels.first; c < shape->channels.end; c++) {
        least = lower(least, state->round_channels[c].work);
    }
    return (least != ABSENT) ? (shape->hazard * median(state->round_channels, &shape->channels))
                             : state->input_signals[s].round_level;
}

/* A monitor that reads its cells at different moments gives a wild round now and then. So a
 * residual moves at a limited rate, unless the round before lay that way too. The round's work is
 * left with each channel's distance from its trained place. */
static OUT_OF_LINE void follow_readings(
    const calibration_t *calibration, state_t *state, uint32_t s, survey_t *survey)
{
    const shape_t *const shape = &shapes[s];
    input_signal_t *const signal = &state->input_signals[s];
    const int32_t elapsed_h = round_weight_h(calibration, state) + state->round.gap_h;
    const int32_t gain = gain_of(elapsed_h, shape->smoothing_h);
    const int32_t leeway =
        times(calibration->input_signals[s].move, over(elapsed_h, TIME_PER_MOVE_h));
    survey->level = find_round_level(state, s);
    survey->surprise = 0;
    survey->has_moved = false;
    signal->level = towards(signal->level, survey->level, gain);
    signal->load =
        towards(signal->load, (s == CELLS) ? state->input.round_load : state->input.warming, gain);
    int32_t least = 0;
    int32_t most = 0;
    signal->lowest = survey->level;
    signal->highest = survey->level;
    for (uint32_t c = shape->channels.first; c < shape->channels.end; c++) {
        input_channel_t *const channel = &state->input_channels[c];
        int32_t *const work = &state->round_channels[c].work;
        if (*work != ABSENT) {
            const int32_t mean = bounded(shape->hazard * *work);
            const int32_t surprise = bounded(mean - survey->level - channel->residual);
            const int32_t before = bounded(
                ((int32_t)channel->recent * ONE_COUNT) - signal->round_level - channel->residual);
            const int32_t believed =
                between(surprise, lower(before, 0) - leeway, higher(before, 0) + leeway);
            const uint16_t recent = (uint16_t)between(in_counts(mean), 0, (int32_t)shape->range);
            survey->surprise = higher(survey->surprise, absolute(surprise));
            survey->has_moved = survey->has_moved || (recent != channel->recent);
            signal->lowest = lower(signal->lowest, mean);
            signal->highest = higher(signal->highest, mean);
            channel->recent = recent;
            add_to(&channel->residual, believed, gain);
            *work = bounded(channel->residual - calibration->input_channels[c].offset);
        }
        least = lower(least, channel->residual);
        most = higher(most, channel->residual);
    }
    signal->reach = lower(most - least, LARGEST);
}

static inline bool is_near_balancing(const state_t *state, uint32_t cell)
{
    const input_channel_t *const cells = state->input_channels;
    return (cells[larger(cell, 1u) - 1u].bled | cells[cell].bled |
               cells[smaller(cell + 1u, CELL_COUNT - 1u)].bled) != 0u;
}

/* An allowance is raised by a gap, by the balancer and by a lost reading, and then fades. The
 * balancer's current flows in the sense wires of a cell's neighbours, and it warms every probe. */
static OUT_OF_LINE void set_allowances(const calibration_t *calibration, state_t *state)
{
    const round_t *const round = &state->round;
    const int32_t kept = ONE - gain_of(round->logged_h, ALLOWANCE_FADE_h);
    const int32_t forgotten = lower(over(round->gap_h, FORGOTTEN_AFTER_h), ONE);
    bool is_balancing = false;
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        const input_signal_limits_t *const limits = &calibration->input_signals[s];
        const int32_t least = times(limits->start, forgotten);
        state->input_signals[s].knee = higher(times(state->input_signals[s].knee, kept), 0);
        for (uint32_t c = shapes[s].channels.first; c < shapes[s].channels.end; c++) {
            input_channel_t *const channel = &state->input_channels[c];
            int32_t allowance = higher(times(allowance_of(channel), kept), least);
            if ((c < CELL_COUNT) ? is_near_balancing(state, c) : is_balancing) {
                allowance = higher(allowance, limits->balancing);
                is_balancing = true;
            }
            if (is_lost(channel)) {
                allowance = higher(allowance, limits->start);
            }
            set_allowance(channel, allowance);
        }
    }
}

/* A reading is frozen if it stands still while the pack moves several times. A change of the
 * current is a move too, and so is time, while the whole sweep repeats although current flows. */
static OUT_OF_LINE void count_moves(
    const calibration_t *calibration, state_t *state, uint32_t s, int32_t place, int32_t drift)
{
    input_signal_t *const signal = &state->input_signals[s];
    const int32_t move = calibration->input_signals[s].move;
    add_to(&signal->mark, move, drift);
    if (absolute(place - signal->mark) > move) {
        signal->mark = bounded(place);
        for (uint32_t c = shapes[s].channels.first; c < shapes[s].channels.end; c++) {
            uint8_t *const still = &state->input_channels[c].still;
            *still = (uint8_t)smaller((uint32_t)*still + smaller(*still, 1u), FROZEN_MOVES);
        }
    }
}

/* The current is believed while the cells' level answers it. Only a step after a calm round is
 * examined, since a monitor may read the current and the cells at different moments. Second
 * differences leave out the slope of the curve. */
static OUT_OF_LINE void check_current(const input_limits_t *limits, input_t *input,
    const survey_t *survey, int32_t level_step, int32_t drop_step)
{
    const int32_t size = higher(absolute(level_step), absolute(drop_step));
    const int32_t before = higher(absolute(input->level_step), absolute(input->drop_step));
    const int32_t expected = absolute(drop_step - input->drop_step);
    const int32_t bend = level_step - input->level_step;
    const int32_t answer = (drop_step > input->drop_step) ? -bend : bend;
    const int32_t least = times(expected, LEAST_ANSWER);
    if ((input->steady_rounds == 2u) &&
        ((size - (2 * before)) > (limits->least_step + survey->surprise))) {
        if ((answer > least) && (answer < times(expected, MOST_ANSWER))) {
            input->current_doubt = (uint8_t)(larger(input->current_doubt, 2u) - 2u);
        } else if ((absolute(answer) > least) || (expected > UNMISSABLE_DROP_mV)) {
            input->current_doubt = (uint8_t)smaller(input->current_doubt + 1u, limits->most_doubt);
        } else {
            /* The cells may have been read just before a small step. */
        }
    }
    const uint32_t limit =
        (input->is_current_refuted != 0u) ? 0u : ((uint32_t)limits->most_doubt >> 1u);
    input->is_current_refuted = (input->current_doubt > limit) ? 1u : 0u;
    input->steady_rounds = (uint8_t)smaller(input->steady_rounds + 1u, 2u);
    input->level_step = level_step;
    input->drop_step = drop_step;
}

/* How far the pack, or a channel that is ahead of it, lies beyond a knee of the curve. Cells part
 * there by themselves, and for a while after. The level counts both under load and at rest. */
static OUT_OF_LINE int32_t knee_depth(const calibration_t *calibration, const state_t *state,
    uint32_t s, int32_t level, int32_t residual)
{
    const input_signal_limits_t *const limits = &calibration->input_signals[s];
    const int32_t drop = state->input_signals[s].drop;
    const int32_t below = limits->low_knee - (level + lower(drop, 0) + lower(residual, 0));
    const int32_t above = (level + higher(drop, 0) + higher(residual, 0)) - limits->high_knee;
    return between(higher(below, above), state->input_signals[s].knee, LARGEST);
}

/* Keeps what the sums hold, so that the next round can begin. The round's work is left with each
 * channel's mean, times the hazard. */
static OUT_OF_LINE void close_round(const calibration_t *calibration, state_t *state)
{
    input_t *const input = &state->input;
    round_t *const round = &state->round;
    const int32_t per_sample = over(ONE_COUNT, (int32_t)input->samples);
    round->logged_h = over(input->round_ms, HOUR_ms);
    round->gap_h = input->gap_h;
    round->last_load = input->round_load;
    input->gap_h = 0;
    input->round_load = times(input->load_sum, over(ONE_LOAD_STEP, (int32_t)input->samples));
    for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
        const int32_t hazard = shapes[signal_of(c)].hazard;
        hand_on(state, c, times(state->input_channels[c].sum, hazard * per_sample));
    }
    set_allowances(calibration, state);
}

static OUT_OF_LINE void follow_signals(const calibration_t *calibration, state_t *state)
{
    const input_limits_t *const limits = &calibration->input;
    const round_t *const round = &state->round;
    input_t *const input = &state->input;
    input->warming = towards(input->warming, squared(input->round_load),
        gain_of(round->logged_h + round->gap_h, WARMING_h));
    if (round->gap_h != 0) {
        input->steady_rounds = 0u;
    }
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        input_signal_t *const signal = &state->input_signals[s];
        survey_t survey;
        int32_t drop = 0;
        int32_t drift = 0;
        follow_readings(calibration, state, s, &survey);
        if (s == CELLS) {
            drop = times(limits->drop_per_load, input->round_load);
            if (!survey.has_moved && (input->round_load == round->last_load) &&
                (absolute(round->last_load) > LEAST_LOAD)) {
                drift = over(round->logged_h, WARMING_h);
            }
            signal->drop = times(limits->drop_per_load, signal->load);
            check_current(limits, input, &survey, bounded(survey.level - signal->round_level),
                times(limits->drop_per_load, input->round_load - round->last_load));
        }
        count_moves(calibration, state, s, survey.level - drop, drift);
        signal->round_level = survey.level;
        signal->knee = knee_depth(calibration, state, s, signal->level, 0);
    }
}

/* How far sound channels stray, going by the median size in the round's work. */
static OUT_OF_LINE int32_t scatter_of(const state_t *state, uint32_t s)
{
    const int32_t usual = ranked(state->round_channels, &shapes[s].channels, HALF, -1);
    return higher(times(usual, SCATTER_WEIGHT), 0);
}

/* The device has been off for so long, in effect, that nothing is known of the moment. */
static inline void forget_moment(input_t *input)
{
    input->gap_h = higher(input->gap_h, FORGOTTEN_AFTER_h);
}
