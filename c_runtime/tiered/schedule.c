/* ---- Schedule -----------------------------------------------------------------------------------
 * The work that follows the end of a round is cut into turns of about the same cost, so that no
 * call is long. At short periods a sample takes one turn, and from a minute on it takes them all.
 * Each channel has one number, its work, that a turn hands on to the next. */

#define CLOSING 0u
#define FOLLOWING 1u
#define SCATTERING 2u
#define PREDICTING 3u
#define CENTRING 4u
#define COMPARING 5u
#define JUDGING 6u /* A quarter of the channels in each turn. */
#define SCORING 10u
#define LEDGER_TURNS 11u /* The rest are the ledger's, in one round of four. */
#define NO_TURN 33u

/* Gives whether the round has more to do. */
static inline bool take_turn(const calibration_t *calibration, state_t *state, uint32_t turn)
{
    bool goes_on = true;
    if (turn == CLOSING) {
        close_round(calibration, state);
        count_bleeding(calibration, state);
        begin_round(state);
    } else if (turn == FOLLOWING) {
        follow_signals(calibration, state);
        count_usage(calibration, state);
    } else if (turn < JUDGING) {
        for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
            if (turn == SCATTERING) {
                state->input_signals[s].scatter = scatter_of(state, s);
            } else if (turn == PREDICTING) {
                predict(calibration, state, s);
            } else if (turn == CENTRING) {
                take_off_modules(calibration, state, s);
            } else {
                compare_peers(calibration, state, s);
            }
        }
    } else if (turn < SCORING) {
        span_t part;
        find_part(&part, CHANNEL_COUNT, turn - JUDGING, 2u);
        judge_changes(calibration, state, &part);
    } else if (turn == SCORING) {
        score_groups(state);
    } else {
        goes_on = take_ledger_turn(calibration, state, turn - LEDGER_TURNS);
    }
    return goes_on;
}

/* A round lasts until the one before has had its turns. The shorter of the last two steps sets the
 * pace, so the sample after a pause does no more than any other. Gives whether the slow stages
 * have come to their verdicts. */
static inline bool keep_schedule(const calibration_t *calibration, state_t *state, int32_t step_ms)
{
    round_t *const round = &state->round;
    bool has_verdicts = false;
    if (RARELY((round->turn >= NO_TURN) && (state->input.round_ms >= ROUND_ms))) {
        round->turn = CLOSING;
    }
    if (RARELY(round->turn < NO_TURN)) {
        int32_t turns = times(lower(step_ms, round->last_step_ms), TURN_RATE);
        do {
            const uint32_t turn = round->turn;
            round->turn = (uint8_t)(take_turn(calibration, state, turn) ? (turn + 1u) : NO_TURN);
            turns--;
        } while ((turns > 0) && (round->turn < NO_TURN));
        has_verdicts = round->turn == NO_TURN;
    }
    round->last_step_ms = step_ms;
    return has_verdicts;
}
