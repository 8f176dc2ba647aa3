/* ---- Filters, ranks and the CUSUM ------------------------------------------------------------ */

#define ONE_COUNT ((int32_t)0x2000)
#define COUNT_BITS 13u
#define COUNTS_IN_ONE 8
#define ABSENT (LARGEST + 1) /* In a round's work, a channel that has no say. */
#define RANK_BITS 8u            /* A rank is found to within 2^8, which halves its cost. */
#define RANK_STEP ((int32_t)0x100)

static inline int32_t squared(int32_t value)
{
    return times(value, value);
}

static OUT_OF_LINE int32_t root(int32_t value)
{
    return (int32_t)smaller(square_root((uint32_t)higher(value, 0)), (uint32_t)LARGEST);
}

/* The root of the sum of the squares, to within 3%. Independent doubts add up in this way. */
static OUT_OF_LINE int32_t combined(int32_t a, int32_t b)
{
    const uint32_t most = larger(magnitude(a), magnitude(b));
    const uint32_t least = smaller(magnitude(a), magnitude(b));
    return with_sign(larger(most, scale(most, 0xE000u) + (least >> 1u)), false);
}

static OUT_OF_LINE void add_to(int32_t *number, int32_t a, int32_t b)
{
    *number = bounded(*number + times(a, b));
}

/* The gain of a low-pass filter for one step. */
static OUT_OF_LINE int32_t gain_of(int32_t elapsed_h, int32_t time_constant_h)
{
    return over(elapsed_h, elapsed_h + time_constant_h);
}

static OUT_OF_LINE int32_t towards(int32_t value, int32_t target, int32_t gain)
{
    return bounded(value + times(target - value, gain));
}

/* A voltage or a temperature in the input's own unit. */
static inline int32_t in_counts(int32_t value)
{
    return times(value, COUNTS_IN_ONE);
}

/* Through a volatile pointer, so that no compiler turns it into a call of memset. */
static OUT_OF_LINE void clear_bytes(volatile uint8_t *bytes, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        bytes[i] = 0u;
    }
}

static inline int16_t as_int16(int32_t value)
{
    return (int16_t)clamp(value, INT16_MAX);
}

/* For counts of channels, which never fill the type. */
static inline uint16_t one_more(uint16_t count)
{
    return (uint16_t)(((uint32_t)count + 1u) & 0xFFFFu);
}

/* How many of those present may lie below the one that has a share of the others below it. That one
 * is never the largest of several. */
static OUT_OF_LINE uint32_t rank_of(uint16_t present, int32_t share)
{
    const int32_t count = (int32_t)smaller(present, (uint32_t)INT16_MAX);
    return (uint32_t)shifted_down(lower((count * share) - 1, (count - 2) * ONE), 16u);
}

/* The value of that rank. With `sign` -1 the sizes are ranked, and with 1 the values. It gives 0
 * if all are ABSENT. Each pass halves the range that holds the answer, so there are at most 22. */
static OUT_OF_LINE int32_t ranked(
    const round_channel_t *channels, const span_t *span, int32_t share, int32_t sign)
{
    int32_t least = LARGEST;
    int32_t most = -LARGEST;
    uint16_t present = 0u;
    for (uint32_t c = span->first; c < span->end; c++) {
        const int32_t value = higher(channels[c].work, sign * channels[c].work);
        if (value < ABSENT) {
            least = lower(least, value);
            most = higher(most, value);
            present = one_more(present);
        }
    }
    int32_t low = shifted_down(least + ABSENT, RANK_BITS);
    int32_t high = shifted_down(most + ABSENT, RANK_BITS);
    const uint32_t rank = rank_of(present, share);
    while (low < high) {
        const int32_t middle = shifted_down(low + high, 1u);
        const int32_t above = ((middle + 1) * RANK_STEP) - ABSENT;
        uint16_t count = 0u;
        for (uint32_t c = span->first; c < span->end; c++) {
            if (higher(channels[c].work, sign * channels[c].work) < above) {
                count = one_more(count);
            }
        }
        if (count > rank) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return (present != 0u) ? bounded((low * RANK_STEP) - ABSENT) : 0;
}

static inline int32_t median(const round_channel_t *channels, const span_t *span)
{
    return ranked(channels, span, HALF, 1);
}

static inline void take_off(round_channel_t *channels, const span_t *span, int32_t centre)
{
    for (uint32_t c = span->first; c < span->end; c++) {
        if (channels[c].work != ABSENT) {
            channels[c].work = bounded(channels[c].work - centre);
        }
    }
}

/* One of 2^bits parts of so many channels. */
static inline void find_part(span_t *span, uint32_t count, uint32_t part, uint32_t bits)
{
    span->first = (uint16_t)smaller((count * part) >> bits, count);
    span->end = (uint16_t)smaller((count * (part + 1u)) >> bits, count);
}

/* The CUSUM that judges every slow finding. `ratio` is the finding over its limit. A channel is
 * named once the chart passes NAMED_AFTER_s, and from then on half the limit holds it. No single
 * round can name a channel. Gives whether it is named now. */
static OUT_OF_LINE bool judge(uint8_t *chart_s, bool was_named, int32_t ratio, int32_t round_s)
{
    const int32_t step_s = times(ratio - (was_named ? HALF : ONE), round_s);
    const int32_t next_s = (int32_t)*chart_s + clamp(step_s, NAMED_AFTER_s);
    *chart_s = (uint8_t)between(next_s, 0, 2 * NAMED_AFTER_s);
    return next_s > (was_named ? 0 : NAMED_AFTER_s);
}
