/* ---- Usage --------------------------------------------------------------------------------------
 * Counts what the pack has delivered, and its time in conditions that harm it. */

#define DISCHARGED_Ah 0u
#define DISCHARGED_CELL_Wh 1u /* Of the median cell. */
#define HOT_HOURS 2u
#define COLD_CHARGING_HOURS 3u
#define OVERCHARGED_HOURS 4u
#define DEEP_HOURS 5u

#define HOUR_min 60

static OUT_OF_LINE void tally(usage_t *usage, uint32_t which, int32_t amount, bool counts)
{
    if (counts) {
        const int32_t sum = (int32_t)usage->parts[which] + higher(amount, 0);
        usage->wholes[which] = lower(usage->wholes[which] + shifted_down(sum, 16u), LARGEST);
        usage->parts[which] = (uint16_t)((uint32_t)sum & 0xFFFFu);
    }
}

static inline void count_usage(const calibration_t *calibration, state_t *state)
{
    const round_t *const round = &state->round;
    const bool is_counted = distrust_of(calibration, &state->input) != ONE;
    const usage_limits_t *const limits = &calibration->usage;
    const input_signal_t *const cells = &state->input_signals[CELLS];
    const int32_t charge_Ah =
        times(times(state->input.round_load, limits->amperes_per_load), round->logged_h);
    const int32_t volts = times(cells->round_level + LOWEST_CELL, VOLTS_PER_LEVEL);
    tally(&state->usage, DISCHARGED_Ah, charge_Ah, is_counted);
    tally(&state->usage, DISCHARGED_CELL_Wh, times(charge_Ah, volts), is_counted);
    tally(&state->usage, OVERCHARGED_HOURS, round->logged_h, cells->highest > limits->overcharged);
    tally(&state->usage, DEEP_HOURS, round->logged_h, cells->lowest < limits->deep);
#if PROBE_COUNT > 0
    const input_signal_t *const probes = &state->input_signals[PROBES];
    tally(&state->usage, HOT_HOURS, round->logged_h, probes->highest > limits->harmful_heat);
    tally(&state->usage, COLD_CHARGING_HOURS, round->logged_h,
        (probes->lowest < limits->freezing) && (state->input.round_load < -LEAST_LOAD));
#endif
}

/* A tally times a whole number. */
static OUT_OF_LINE int32_t tallied(const usage_t *usage, uint32_t which, int32_t factor)
{
    return bounded(
        times(usage->wholes[which], factor * ONE) + times((int32_t)usage->parts[which], factor));
}

static inline void read_usage(
    const calibration_t *calibration, const state_t *state, health_t *health)
{
    const usage_t *const usage = &state->usage;
    const int32_t span_mAh = calibration->usage.span_mAh;
    health->age_s = clock_s(&state->input);
    health->throughput_dAh = tallied(usage, DISCHARGED_Ah, 10);
    health->throughput_Wh = tallied(usage, DISCHARGED_CELL_Wh, fitted_cells(state));
    health->full_cycles = (span_mAh != 0) ? times(over(health->throughput_dAh, span_mAh), 100) : 0;
    health->hot_min = tallied(usage, HOT_HOURS, HOUR_min);
    health->cold_charging_min = tallied(usage, COLD_CHARGING_HOURS, HOUR_min);
    health->overcharged_min = tallied(usage, OVERCHARGED_HOURS, HOUR_min);
    health->deep_min = tallied(usage, DEEP_HOURS, HOUR_min);
}
