/* Flips each bit of a running detector's state in turn, and makes every call on the result.
 * It prints how many flips there were, and how many of the states were not saved. */
#include <assert.h>
#include <stdio.h>

#include "bmsgen.h"

#define PAUSE_MS 290000u /* No gap, but long enough for a round of every stage. */
#define SAGGING_CELL 1u

static bmsgen_calibration_t loaded;
static const bmsgen_calibration_t *const calibration = &loaded;
static bmsgen_state_t sound, state;
static bmsgen_sample_t sample;
static bmsgen_result_t result;
static uint8_t image[BMSGEN_STATE_IMAGE_BYTES];

static void step(bmsgen_state_t *stepped, uint32_t elapsed_ms)
{
    sample.elapsed_ms = elapsed_ms;
    sample.cell_100uV[SAGGING_CELL] ^= 1u;
    assert(bmsgen_step(calibration, stepped, &sample, &result) == BMSGEN_OK);
}

static void load_calibration(void)
{
    static uint8_t bytes[BMSGEN_CALIBRATION_IMAGE_BYTES];
    FILE *const file = fopen("calibration.bin", "rb");
    const size_t count = fread(bytes, 1u, sizeof bytes, file);
    assert(bmsgen_load_calibration(&loaded, bytes, count) == BMSGEN_OK);
}

static void run_into_an_alarm(void)
{
    for (size_t cell = 0u; cell < BMSGEN_CELL_COUNT; cell++) {
        sample.cell_100uV[cell] = (cell == SAGGING_CELL) ? 32000u : 37000u;
    }
    for (size_t probe = 0u; probe < BMSGEN_PROBE_COUNT; probe++) {
        sample.probe_cdegC[probe] = 2500;
    }
    bmsgen_init(calibration, &sound);
    for (int round = 0; round < 3; round++) {
        step(&sound, PAUSE_MS);
    }
    assert(result.groups[0].status == BMSGEN_STATUS_ALARM);
}

static void call_everything(void)
{
    bmsgen_cell_ledger_t ledger;
    bmsgen_health_t health;
    bmsgen_past_event_t event;
    for (uint16_t cell = 0u; cell < BMSGEN_CELL_COUNT; cell++) {
        bmsgen_read_ledger(calibration, &state, cell, &ledger);
    }
    for (uint8_t entry = 0u; entry < BMSGEN_RECORD_LENGTH; entry++) {
        bmsgen_read_record(calibration, &state, entry, &event);
    }
    bmsgen_read_health(calibration, &state, &health);
    sample.elapsed_ms = 1000u;
    for (uint16_t group = 0u; group < BMSGEN_GROUP_COUNT; group++) {
        bmsgen_step_group(calibration, &state, &sample, group, &result.groups[group]);
    }
    for (int pause = 0; pause < 2; pause++) { /* The second takes all of a round's turns. */
        step(&state, PAUSE_MS);
    }
    bmsgen_acknowledge(calibration, &state, SAGGING_CELL);
    bmsgen_clear_runaway(calibration, &state);
    bmsgen_set_fitted(calibration, &state, 0u, 0u);
    bmsgen_relearn(calibration, &state, 0u);
}

int main(void)
{
    size_t refused = 0u;
    load_calibration();
    run_into_an_alarm();
    for (size_t bit = 0u; bit < 8u * sizeof state; bit++) {
        state = sound;
        ((uint8_t *)&state)[bit / 8u] ^= (uint8_t)(1u << (bit % 8u));
        if (bmsgen_save_state(calibration, &state, image, sizeof image) == BMSGEN_OK) {
            assert(bmsgen_check_state(image, sizeof image) == BMSGEN_OK);
        } else {
            refused++;
        }
        call_everything();
    }
    printf("%zu %zu\n", 8u * sizeof state, refused);
    return 0;
}
