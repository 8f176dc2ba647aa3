/* ---- Self-test ----------------------------------------------------------------------------------
 * Takes made-up numbers of every size through the arithmetic, the ranking, the guard's timer and
 * the CUSUM, on which every stage rests. The workstation has worked out the same answer. */

#define TEST_VALUES 8u
#define TEST_STEPS 56u

/* Folds a number into the answer so far, without overflow. */
static OUT_OF_LINE uint32_t mix(uint32_t answer, int32_t number)
{
    const int32_t raised = number + LARGEST;
    const uint32_t bits = answer ^ (uint32_t)raised;
    return ((bits & 0xFFFFFFu) * 251u) + (bits >> 24u);
}

static inline uint32_t self_test_answer(void)
{
    static const span_t all = { 0u, TEST_VALUES };
    round_channel_t values[TEST_VALUES];
    guard_channel_t guarded;
    uint32_t answer = 1u;
    uint8_t chart_s = 0u;
    bool is_named = false;
    guarded.timer = 0u;
    guarded.alert = STATUS_OK;
    for (uint32_t step = 0u; step < TEST_STEPS; step++) {
        for (uint32_t i = 0u; i < TEST_VALUES; i++) {
            answer = mix(answer, (int32_t)i);
            values[i].work = with_sign((answer >> 3u) >> (step >> 1u), (answer & 0x100u) != 0u);
        }
        answer = mix(answer, times(values[0].work, values[1].work));
        answer = mix(answer, over(values[2].work, absolute(values[3].work)));
        answer = mix(answer, combined(values[4].work, root(values[5].work)));
        take_off(values, &all, values[7].work);
        answer = mix(answer, ranked(values, &all, THIRD, -1));
        is_named = judge(&chart_s, is_named, absolute(values[6].work), NAMED_AFTER_s);
        run_timer(&guarded, is_named ? STATUS_ALARM : STATUS_OK, HALF, HALF, true);
        answer = mix(answer, (int32_t)chart_s + (int32_t)guarded.timer + (int32_t)guarded.alert);
    }
    return answer;
}
