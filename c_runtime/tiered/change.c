/* ---- Change -------------------------------------------------------------------------------------
 * Names a channel that has left its baseline in a way that no pattern of the pack explains. The
 * patterns are the pack's level, its load, the principal components and each module's median. */

#define PER_WEIGHT 4 /* A component's weight is stored in 2^-14. */
#define TOO_WIDE ONE /* Added to a channel's score if its limit is too wide to judge by. */

/* What all channels share in one round. */
typedef struct {
    int32_t unsure;   /* The load that may be flowing unseen. */
    int32_t learning; /* The gain of the baselines and the sigmas. */
    int32_t settling; /* That of a baseline whose limit is all allowance. */
    int32_t weight_s;
} moment_t;

static inline void reset_change(const calibration_t *calibration, state_t *state, uint32_t c)
{
    change_channel_t *const channel = &state->change_channels[c];
    channel->baseline = calibration->input_channels[c].offset;
    channel->sigma = calibration->change_channels[c].first_sigma;
    channel->error = 0;
    channel->chart_s = 0u;
    channel->status = STATUS_OK;
}

/* Leaves in the round's work what the baseline and the patterns do not explain. */
static OUT_OF_LINE void predict(const calibration_t *calibration, state_t *state, uint32_t s)
{
    const shape_t *const shape = &shapes[s];
    const int32_t *const strengths = state->change_signals[s].strengths;
    const int32_t rise = state->input_signals[s].level - calibration->input_signals[s].usual_level;
    const int32_t load =
        times(state->input_signals[s].load, ONE - distrust_of(calibration, &state->input));
    for (uint32_t c = shape->channels.first; c < shape->channels.end; c++) {
        const change_channel_limits_t *const fitted = &calibration->change_channels[c];
        int32_t rest =
            bounded(state->input_channels[c].residual - state->change_channels[c].baseline -
                    times(fitted->per_level, rise) - times(fitted->per_load, load));
        for (uint32_t k = 0u; k < shape->components; k++) {
            add_to(&rest, -strengths[k], (int32_t)fitted->weights[k] * PER_WEIGHT);
        }
        hand_on(state, c, rest);
    }
}

/* Modules differ by themselves, as when their fans switch at different times. */
static OUT_OF_LINE void take_off_modules(
    const calibration_t *calibration, state_t *state, uint32_t s)
{
    const shape_t *const shape = &shapes[s];
    /* If exactly half of the channels fail, the median is one of the sound half. */
    const int32_t share = HALF + higher(-shape->hazard, 0);
    const int32_t middle = ranked(state->round_channels, &shape->channels, share, 1);
    for (uint32_t g = shape->groups.first; g < shape->groups.end; g++) {
        const span_t *const group = &groups[g];
        int32_t centre = middle;
        if (group->end > (group->first + 2u)) {
            centre += clamp(median(state->round_channels, group) - middle,
                calibration->change_signals[s].module);
        }
        take_off(state->round_channels, group, centre);
    }
}

/* Finds the part of the limit that is the same for all channels. The cap keeps large faults in many
 * channels from hiding each other. */
static OUT_OF_LINE void compare_peers(const calibration_t *calibration, state_t *state, uint32_t s)
{
    const int32_t least = calibration->change_signals[s].floor;
    const int32_t clip = combined(least, scatter_of(state, s));
    const int32_t peers =
        times(ranked(state->round_channels, &shapes[s].channels, PEERS_SHARE, -1), PEERS_WEIGHT);
    state->change_signals[s].clip = clip;
    state->change_signals[s].common = combined(least, lower(peers, times(clip, PEERS_CAP)));
}

/* Judges one channel, lets it learn, and gives its score. */
static OUT_OF_LINE int32_t judge_change(
    const calibration_t *calibration, state_t *state, const moment_t *moment, uint32_t c)
{
    const uint32_t s = signal_of(c);
    const int32_t alarm = calibration->change_signals[s].alarm;
    change_signal_t *const signal = &state->change_signals[s];
    change_channel_t *const channel = &state->change_channels[c];
    const input_channel_t *const input = &state->input_channels[c];
    const int32_t error = bounded(state->round_channels[c].work);
    const int32_t allowance = allowance_of(input);
    const int32_t depth =
        knee_depth(calibration, state, s, state->input_signals[s].level, input->residual);
    const int32_t knee = times(depth, KNEE_WEIGHT);
    const int32_t predicted = bounded(input->residual - channel->baseline - error);
    const int32_t unseen = times(calibration->change_channels[c].per_load, moment->unsure);
    /* A pattern may excuse a channel, but it never accuses one that has stayed where it was. */
    const bool is_against = (predicted < 0) != (error < 0);
    int32_t limit = combined(is_against ? predicted : times(predicted, PREDICTED_WEIGHT), unseen);
    limit = combined(combined(limit, times(channel->sigma, SIGMA_WEIGHT)), signal->common);
    limit = combined(combined(times(limit, calibration->input_signals[s].margin), allowance), knee);

    const int32_t ratio = over(absolute(error), limit);
    if (!judge(&channel->chart_s, channel->status != STATUS_OK, ratio, moment->weight_s)) {
        channel->status = STATUS_OK;
    } else if (absolute(error) > (alarm + (2 * limit))) {
        channel->status = STATUS_ALARM;
    } else {
        channel->status = (uint8_t)larger(channel->status, STATUS_WARNING);
    }
    channel->error = as_int16(in_counts(error));

    /* What happens beyond a knee teaches little. What an allowance excuses is taken up quickly. */
    const int32_t trust = ONE - squared(over(knee, limit));
    const int32_t learning = times(moment->learning, trust);
    const int32_t clipped = clamp(error, limit);
    const int32_t calm = (channel->chart_s == 0u) ? trust : 0;
    const int32_t excused = times(clipped, times(squared(over(allowance, limit)), calm));
    channel->baseline = bounded(channel->baseline + times(clipped + predicted, learning) +
                                times(excused, moment->settling));
    channel->sigma = higher(towards(channel->sigma, absolute(clipped - excused), learning),
        times(absolute(excused), EXCUSED_SIGMA));

    /* The patterns' strengths are fitted one pass a round. Errors are clipped, and a channel under
     * suspicion has no say, so that a fault does not pass for a pattern. */
    const int32_t say = times(clamp(error, signal->clip), calm);
    for (uint32_t k = 0u; k < shapes[s].components; k++) {
        add_to(&signal->strengths[k], say,
            (int32_t)calibration->change_channels[c].weights[k] * PER_WEIGHT);
    }
    return lower(shifted_down(ratio, 8u), TOO_WIDE - 1) + ((limit > (2 * alarm)) ? TOO_WIDE : 0);
}

/* Leaves each channel's score in the round's work. */
static OUT_OF_LINE void judge_changes(
    const calibration_t *calibration, state_t *state, const span_t *channels)
{
    moment_t moment;
    moment.unsure = times(distrust_of(calibration, &state->input), UNSEEN_LOAD);
    moment.learning = gain_of(state->round.logged_h, BASELINE_h);
    moment.settling = gain_of(state->round.logged_h, SETTLING_h);
    moment.weight_s = times(round_weight_h(calibration, state), HOUR_s);
    for (uint32_t c = channels->first; c < channels->end; c++) {
        if (state->round_channels[c].work != ABSENT) {
            state->round_channels[c].work = judge_change(calibration, state, &moment, c);
        } else {
            state->change_channels[c].chart_s = 0u;
            state->change_channels[c].status = STATUS_OK;
        }
    }
}

static OUT_OF_LINE void score_groups(state_t *state)
{
    for (uint32_t g = 0u; g < GROUP_COUNT; g++) {
        int32_t largest = -1;
        uint32_t score = 0u;
        for (uint32_t c = groups[g].first; c < groups[g].end; c++) {
            const int32_t work = state->round_channels[c].work;
            if (work != ABSENT) {
                largest = higher(largest, work);
                score = larger(score, magnitude(work) & 0xFFFFu);
            }
        }
        state->change_groups[g].score = (uint16_t)score;
        state->change_groups[g].tier = ((largest >= 0) && (largest < TOO_WIDE)) ? TIER_CHANGE : 0u;
    }
}

static inline uint8_t change_status_of(const state_t *state, uint32_t c, int16_t *deviation)
{
    if (state->change_channels[c].status != STATUS_OK) {
        *deviation = state->change_channels[c].error;
    }
    return state->change_channels[c].status;
}

static inline void report_change(const state_t *state, uint32_t g, group_result_t *result)
{
    result->score = state->change_groups[g].score;
    result->tiers |= state->change_groups[g].tier;
}
