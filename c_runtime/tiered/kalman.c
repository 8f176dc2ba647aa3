/* ---- Ledger: the Kalman filter and the curve ----------------------------------------------------
 * Each figure counts in a unit of its own, which is chosen so that its variance fits the format. */

#define CHARGE 0u
#define LEAK 1u
#define CAPACITY 2u
#define RESISTANCE 3u
#define OFFSET 4u
#define FIGURE_COUNT 5u

/* A verdict is one of these, or a figure after the charge. */
#define SOUND 0u
#define DRAINED 5u

/* A measurement is scaled so that its effects add up to at most one, and its noise lies between a
 * half and 32. Then no sum below saturates, and the variances stay positive. */
#define LEAST_NOISE HALF
#define PER_MOST_NOISE ((int32_t)0x800)
#define MOST_VARIANCE ((int32_t)0x1B000000) /* It leaves room for the noise's. */

typedef struct {
    int32_t *figures;
    int32_t *covariance; /* The upper triangle. */
} filter_t;

typedef struct {
    int32_t effects[FIGURE_COUNT]; /* Of one unit of each figure. */
    int32_t error;
    int32_t noise;
} measurement_t;

static OUT_OF_LINE int32_t *covariance_of(const filter_t *filter, uint32_t a, uint32_t b)
{
    static const uint8_t places[FIGURE_COUNT][FIGURE_COUNT] = { { 0u, 5u, 6u, 7u, 8u },
        { 5u, 1u, 9u, 10u, 11u }, { 6u, 9u, 2u, 12u, 13u }, { 7u, 10u, 12u, 3u, 14u },
        { 8u, 11u, 13u, 14u, 4u } };
    return &filter->covariance[places[a][b]];
}

static OUT_OF_LINE void reset_filter(const filter_t *filter, const int32_t *priors)
{
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        filter->figures[a] = 0;
        for (uint32_t b = a; b < FIGURE_COUNT; b++) {
            *covariance_of(filter, a, b) = (a == b) ? priors[a] : 0;
        }
    }
}

/* The charge gains `factor` times another figure. */
static OUT_OF_LINE void carry(filter_t *filter, uint32_t from, int32_t factor)
{
    add_to(&filter->figures[CHARGE], filter->figures[from], factor);
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        add_to(covariance_of(filter, CHARGE, a), *covariance_of(filter, from, a), factor);
    }
    add_to(&filter->covariance[CHARGE], *covariance_of(filter, CHARGE, from), factor);
}

/* Each figure wanders, but is never less sure for that than it was at the start. */
static OUT_OF_LINE void wander(
    const filter_t *filter, const int32_t *daily, const int32_t *priors, int32_t elapsed_h)
{
    const int32_t days = times(elapsed_h, DAYS_PER_HOUR);
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        const int32_t variance = filter->covariance[a];
        filter->covariance[a] =
            lower(variance + times(daily[a], days), higher(variance, priors[a]));
    }
}

static OUT_OF_LINE void normalise(measurement_t *measurement)
{
    int32_t total = 0;
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        total = lower(total + absolute(measurement->effects[a]), LARGEST);
    }
    const int32_t factor = over(ONE, higher(total, times(measurement->noise, PER_MOST_NOISE)));
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        measurement->effects[a] = times(measurement->effects[a], factor);
    }
    measurement->error = times(measurement->error, factor);
    measurement->noise = higher(times(measurement->noise, factor), LEAST_NOISE);
}

/* A figure whose variance has outgrown the format is unknown, and tells nothing of others. */
static OUT_OF_LINE void limit_variances(const filter_t *filter)
{
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        if (filter->covariance[a] > MOST_VARIANCE) {
            for (uint32_t b = 0u; b < FIGURE_COUNT; b++) {
                *covariance_of(filter, a, b) = 0;
            }
            filter->covariance[a] = MOST_VARIANCE;
        }
    }
}

/* Gives the variance of the predicted measurement, and its covariance with each figure. */
static OUT_OF_LINE int32_t project(
    const filter_t *filter, const measurement_t *measurement, int32_t *shared)
{
    int32_t variance = 0;
    limit_variances(filter);
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        shared[a] = 0;
        for (uint32_t b = 0u; b < FIGURE_COUNT; b++) {
            add_to(&shared[a], *covariance_of(filter, a, b), measurement->effects[b]);
        }
        add_to(&variance, shared[a], measurement->effects[a]);
    }
    return higher(variance, 0);
}

static OUT_OF_LINE void correct(
    filter_t *filter, const int32_t *shared, int32_t variance, int32_t error)
{
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        const int32_t kalman_gain = over(shared[a], variance);
        add_to(&filter->figures[a], kalman_gain, error);
        for (uint32_t b = a; b < FIGURE_COUNT; b++) {
            add_to(covariance_of(filter, a, b), -kalman_gain, shared[b]);
        }
        filter->covariance[a] = higher(filter->covariance[a], 1);
    }
}

/* The last of the curve's rising `starts` that is at or below the value, or else the first. */
static OUT_OF_LINE uint32_t segment_of(const int32_t *starts, int32_t value)
{
    uint32_t segment = 0u;
    for (uint32_t stride = SEGMENT_COUNT >> 1u; stride != 0u; stride >>= 1u) {
        if (value >= starts[segment | stride]) {
            segment |= stride;
        }
    }
    return segment;
}

/* The resting level at a charge in percent. Above its end the curve goes straight on. Below its
 * start lies a knee that is not modelled, so there it is flat and tells nothing. */
static OUT_OF_LINE int32_t level_at(const ledger_limits_t *limits, int32_t charge)
{
    const uint32_t k = segment_of(limits->knot_charges, charge);
    return bounded(limits->knot_levels[k] +
                   times(limits->slopes[k], higher(charge, 0) - limits->knot_charges[k]));
}

static inline int32_t charge_at(const ledger_limits_t *limits, int32_t level)
{
    const uint32_t k = segment_of(limits->knot_levels, level);
    return bounded(
        limits->knot_charges[k] + over(level - limits->knot_levels[k], limits->slopes[k]));
}

static OUT_OF_LINE int32_t slope_at(const ledger_limits_t *limits, int32_t charge, int32_t width)
{
    return over(level_at(limits, charge + width) - level_at(limits, charge - width), 2 * width);
}
