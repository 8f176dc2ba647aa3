/* ---- A calibration image of version 1 -----------------------------------------------------------
 * What that version did not hold gets the cautious value that the workstation gives a model of the
 * same age. The unit of load becomes 1024 steps of the old current. */

static int32_t old_size(const uint8_t *old, uint32_t field, uint32_t index, int32_t factor)
{
    return higher(times(old_number(old, field, index), factor), 0);
}

static void import_signal(calibration_t *calibration, const uint8_t *old, uint32_t s)
{
    const old_shape_t *const shape = &old_shapes[s];
    input_signal_limits_t *const input = &calibration->input_signals[s];
    const int32_t far = old_size(old, AT_FAR_LIMIT, s, PER_FINE);
    const int32_t wire_drop = times(absolute(old_number(old, AT_WIRE_DROP, 0u)), 2 * PER_FINE);
    input->margin = shape->margin;
    input->usual_level = old_size(old, AT_FIRST_LEVEL, s, PER_FINE);
    input->low_knee = old_size(old, AT_LOW_KNEE, s, PER_FINE);
    input->high_knee = old_size(old, AT_HIGH_KNEE, s, PER_FINE);
    input->move = higher(old_size(old, AT_LEAST_RANGE, s, 2 * PER_FINE), shape->least_move);
    input->start = shifted_down(lower(old_size(old, AT_START_ALLOWANCE, s, PER_ERROR), far), 1u);
    input->balancing = shape->least_balancing;
    if (s == 0u) {
        input->balancing = (old_number(old, AT_KNOWS_WIRES, 0u) != 0)
                               ? bounded(input->balancing + wire_drop)
                               : UNKNOWN_BALANCING;
    }
    calibration->guard_signals[s].jump = old_size(old, AT_GROSS, s, PER_FINE);
    calibration->guard_signals[s].far = far;
    calibration->guard_signals[s].quiet = shifted_down(far, 2u);
    calibration->guard_signals[s].hot = old_size(old, AT_HOT, s, PER_FINE);
    for (uint32_t c = shape->first; c < shape->end; c++) {
        calibration->input_channels[c].offset = times(old_number(old, AT_OFFSET, c), PER_FINE);
    }
#if HAS_CHANGE
    calibration->change_signals[s].floor = old_size(old, AT_LEAST_LIMIT, s, PER_ERROR);
    calibration->change_signals[s].alarm = old_size(old, AT_ALARM, s, PER_ERROR);
    calibration->change_signals[s].module =
        higher(times(calibration->change_signals[s].alarm, shape->module_share), 0);
    for (uint32_t c = shape->first; c < shape->end; c++) {
        change_channel_limits_t *const fitted = &calibration->change_channels[c];
        const uint32_t at =
            shape->first_weight + ((c - shape->first) * (shape->known + shape->learned));
        fitted->first_sigma = old_size(old, AT_FIRST_SIGMA, c, PER_FINE);
        fitted->per_level = times(old_number(old, AT_FIRST_WEIGHTS, at), 2 * ONE);
        fitted->per_load =
            (s == 0u) ? times(old_number(old, AT_FIRST_WEIGHTS, at + 1u), 256 * ONE) : 0;
        for (uint32_t k = 0u; k < 4u; k++) {
            const int32_t weight = (k < shape->learned)
                                       ? old_number(old, AT_FIRST_WEIGHTS, at + shape->known + k)
                                       : 0;
            fitted->weights[k] = (int16_t)clamp(times(weight, shape->per_weight), INT16_MAX);
        }
    }
#endif
}

#if HAS_LEDGER
static void import_ledger(calibration_t *calibration, const uint8_t *old)
{
    static const int32_t least[FIGURE_COUNT] = LEAST_FIGURES;
    ledger_limits_t *const ledger = &calibration->ledger;
    const int32_t ohms =
        old_number(old, AT_INSTANT_OHMS, 0u) + old_number(old, AT_SLOW_OHMS, 0u);
    const int32_t unit_uOhm = old_size(old, AT_UNIT_UOHM, 0u, ONE);
    const bool is_counted = old_number(old, AT_BLEED, 0u) != 0;
    ledger->percent_per_load_h = old_size(old, AT_PARTS_PER_STRENGTH, 0u, PERCENT_PER_OLD_RATE);
    ledger->top = old_size(old, AT_TOP, 0u, 100 * ONE);
    ledger->instant_drop = old_size(old, AT_INSTANT_OHMS, 0u, PER_OLD_OHM);
    ledger->slow_drop = old_size(old, AT_SLOW_OHMS, 0u, PER_OLD_OHM);
    ledger->hysteresis = old_size(old, AT_HYSTERESIS, 0u, 4 * PER_OLD_OHM);
    ledger->bleed = times(old_number(old, AT_BLEED, 0u), PER_OLD_BLEED);
    ledger->feed = times(old_number(old, AT_FEED, 0u), PER_OLD_BLEED);
    ledger->least_noise =
        higher(times(old_size(old, AT_LEAST_LIMIT, 0u, PER_ERROR), NOISE_SHARE), 0);
    ledger->leaking_below = is_counted ? COUNTED_SURPLUS : UNCOUNTED_DEFICIT;
    ledger->is_any_pack = (uint8_t)between(old_number(old, AT_ANY_PACK, 0u), 0, 1);
    ledger->cell_uOhm = shifted_down(unit_uOhm + 4, 3u);
    ledger->reading_units[CHARGE] = old_size(old, AT_UNIT_MAH, 0u, 10486);
    ledger->reading_units[LEAK] = old_size(old, AT_UNIT_UA, 0u, 130304);
    ledger->reading_units[CAPACITY] = -1600;
    ledger->reading_units[RESISTANCE] = shifted_down(unit_uOhm, 2u);
    ledger->size_units[CHARGE] = 0;
    ledger->size_units[LEAK] = higher(times(ledger->reading_units[LEAK], 655), 0);
    ledger->size_units[CAPACITY] = 1600;
    ledger->size_units[RESISTANCE] = higher(times(ledger->reading_units[RESISTANCE], 6554), 0);
    ledger->size_units[OFFSET] = OFFSET_SIZE_UNIT;
    for (uint32_t a = 0u; a < FIGURE_COUNT; a++) {
        ledger->least[a] = least[a];
    }
    ledger->least[LEAK] = is_counted ? least[LEAK] : UNCOUNTED_LEAST_LEAK;
    for (uint32_t k = 0u; k < 32u; k++) {
        ledger->knot_charges[k] = old_size(old, AT_KNOT_CHARGES, k, 100 * ONE);
        ledger->knot_levels[k] = old_size(old, AT_KNOT_LEVELS, k, 4 * PER_OLD_OHM);
        ledger->slopes[k] = old_size(old, AT_SLOPES, k, PER_OLD_SLOPE);
    }
    for (uint32_t c = 0u; c < CELL_COUNT; c++) {
        const int32_t own = times(old_number(old, AT_FIRST_FIGURES, (6u * c) + 4u), 16 * ONE);
        const int32_t usual = times(own + over(old_number(old, AT_LINK, c), ohms), 32);
        calibration->ledger_cells[c].trained_resistance = (int8_t)clamp(usual, INT8_MAX);
    }
}
#endif

static inline void import_calibration(calibration_t *calibration, const uint8_t *old)
{
    const uint32_t shift = (uint32_t)between(old_number(old, AT_CURRENT_SHIFT, 0u), 0, 15);
    const uint32_t per_mA = (uint32_t)0x8000u >> shift;
    const uint32_t mA = (uint32_t)1u << shift;
    const int32_t longest_ms = old_size(old, AT_LONGEST_STEP_MS, 0u, ONE);
    input_limits_t *const input = &calibration->input;
    /* The old limit was one and a half periods, within 33 s and 131 s. */
    input->period_ms = (longest_ms > 0x8000) ? higher(times(longest_ms, 43691), 1) : 1000;
    input->longest_step_ms = (longest_ms < 0x20000) ? 300000 : 1800000;
    input->load_per_mA = ((longest_ms != 0) && (old_number(old, AT_PARTS_PER_STRENGTH, 0u) != 0))
                             ? (int32_t)per_mA
                             : 0;
    input->largest_mA = INT32_MAX;
    input->drop_per_load = old_size(old, AT_INSTANT_OHMS, 0u, PER_OLD_OHM);
    input->most_doubt = CAUTIOUS_DOUBT;
    calibration->guard.held_ms = 0;
    for (uint32_t s = 0u; s < SIGNAL_COUNT; s++) {
        import_signal(calibration, old, s);
    }
    input->least_step = (input->drop_per_load != 0)
                            ? higher(times(calibration->input_signals[0].move, 3 * HALF), 0)
                            : LARGEST;
    calibration->usage.amperes_per_load = higher(times((int32_t)mA * 1024, 4294967), 0);
    calibration->usage.span_mAh = old_size(old, AT_UNIT_MAH, 0u, 2 * ONE);
    calibration->usage.overcharged = LARGEST;
    calibration->usage.deep = higher(calibration->input_signals[0].low_knee - DEEP_DEPTH, 0);
    calibration->usage.harmful_heat = HARMFUL_HEAT;
    calibration->usage.freezing = FREEZING;
#if HAS_LEDGER
    import_ledger(calibration, old);
#endif
}
