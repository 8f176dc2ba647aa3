/* ---- Guard: thermal runaway ---------------------------------------------------------------------
 * Any two of three signs latch every alarm as a runaway: a probe in alarm is hot, it rises
 * quickly, and a cell has collapsed. */

/* What the guard has seen of one signal in this sample. */
typedef struct {
    int32_t worst;     /* Of the readings that stay over a limit, the worst, times the hazard. */
    uint16_t beyond;   /* How many have left the valid range on the hazard's side. */
    uint32_t alert;    /* The gravest of those over a limit. */
    uint32_t activity; /* Not 0 if any timer runs or any channel is named. */
} trouble_t;

static inline void clear_trouble(trouble_t *trouble)
{
    trouble->worst = -LARGEST;
    trouble->beyond = 0u;
    trouble->alert = STATUS_OK;
    trouble->activity = 0u;
}

static inline void note_trouble(trouble_t *trouble, const guard_channel_t *channel, uint8_t status,
    int32_t reading, bool is_beyond)
{
    trouble->beyond = is_beyond ? one_more(trouble->beyond) : trouble->beyond;
    trouble->activity |= (uint32_t)channel->timer | (uint32_t)channel->alert;
    if ((status != STATUS_OK) && (channel->timer > 1u)) {
        trouble->worst = higher(trouble->worst, reading);
        trouble->alert = larger(trouble->alert, channel->alert);
    }
}

#if PROBE_COUNT > 0
/* Many readings that leave the range together are a lost monitor. */
static inline bool is_troubled(const trouble_t *trouble)
{
    return (trouble->alert >= STATUS_ALARM) ||
           ((trouble->beyond > 0u) && (trouble->beyond <= LONE_LEAVERS));
}

/* A rise is timed between changes of the reading, since some monitors refresh their probes slowly.
 * One change counts for too little to pass for a rise by itself. */
static inline void time_rise(guard_t *guard, int32_t hottest, int32_t step_ms)
{
    guard->unchanged_ms = lower(guard->unchanged_ms + step_ms, LARGEST);
    if (hottest != guard->hottest) {
        const int32_t least = times(RISE_PER_SECOND_degC, over(guard->unchanged_ms, 1000));
        const bool is_quick = (guard->hottest >= 0) && ((hottest - guard->hottest) >= least);
        const int32_t counted_ms = lower(guard->unchanged_ms, LONGEST_RISE_STEP_ms);
        guard->rise_ms = between(guard->rise_ms + (is_quick ? counted_ms : -guard->unchanged_ms), 0,
            2 * CONFIRM_RISE_ms);
        guard->hottest = hottest;
        guard->unchanged_ms = 0;
    }
    if (hottest < 0) {
        guard->rise_ms = 0;
    }
}
#endif

static inline void watch_for_runaway(
    const calibration_t *calibration, state_t *state, const trouble_t *troubles, int32_t step_ms)
{
    guard_t *const guard = &state->guard;
    const trouble_t *const cells = &troubles[CELLS];
    const trouble_t *const probes = &troubles[SIGNAL_COUNT - 1u];
    guard->is_busy = (uint8_t)smaller(cells->activity | probes->activity, 1u);
#if PROBE_COUNT > 0
    time_rise(guard, probes->worst, step_ms);
    const bool is_hot = probes->worst > calibration->guard_signals[PROBES].hot;
    const bool is_rising = guard->rise_ms >= CONFIRM_RISE_ms;
    const bool has_collapsed =
        -cells->worst < times(state->input_signals[CELLS].sample_level, COLLAPSED);
    guard->are_both_troubled = (is_troubled(cells) && is_troubled(probes)) ? 1u : 0u;
    if ((probes->alert >= STATUS_ALARM) &&
        (is_hot ? (is_rising || has_collapsed) : (is_rising && has_collapsed))) {
        for (uint32_t c = 0u; c < CHANNEL_COUNT; c++) {
            if (state->guard_channels[c].alert == STATUS_ALARM) {
                state->guard_channels[c].alert = STATUS_RUNAWAY;
            }
        }
    }
#else
    (void)calibration;
    (void)step_ms;
#endif
}
