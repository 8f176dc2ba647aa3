/* ---- Change, left out ------------------------------------------------------------------------ */

static inline void reset_change(const calibration_t *calibration, const state_t *state, uint32_t c)
{
    (void)calibration;
    (void)state;
    (void)c;
}

static inline void predict(const calibration_t *calibration, const state_t *state, uint32_t s)
{
    (void)calibration;
    (void)state;
    (void)s;
}

static inline void take_off_modules(
    const calibration_t *calibration, const state_t *state, uint32_t s)
{
    (void)calibration;
    (void)state;
    (void)s;
}

static inline void compare_peers(const calibration_t *calibration, const state_t *state, uint32_t s)
{
    (void)calibration;
    (void)state;
    (void)s;
}

static inline void judge_changes(
    const calibration_t *calibration, const state_t *state, const span_t *channels)
{
    (void)calibration;
    (void)state;
    (void)channels;
}

static inline void score_groups(const state_t *state)
{
    (void)state;
}

static inline uint8_t change_status_of(const state_t *state, uint32_t c, const int16_t *deviation)
{
    (void)state;
    (void)c;
    (void)deviation;
    return STATUS_OK;
}

static inline void report_change(const state_t *state, uint32_t g, const group_result_t *result)
{
    (void)state;
    (void)g;
    (void)result;
}
