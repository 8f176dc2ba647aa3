/* The build defines REPLAY_CELLS and REPLAY_PROBES as the names of the sample's arrays, which
 * carry their units, and REPLAY_TAKES_IMAGES as 1 if there is RAM for a second calibration. */
#include "replay.h"

#include <stdbool.h>

#include "board.h"
#include "wire.h"

static const bmsgen_calibration_t *calibration = &bmsgen_calibration;
static bmsgen_state_t state;
static bmsgen_sample_t sample;
static bmsgen_result_t result;
static bool started;

static link_status_t status_of(bmsgen_error_t error, uint8_t **reply)
{
    if (error == BMSGEN_OK) {
        return LINK_OK;
    }
    *reply = wire_put8(*reply, (uint8_t)error);
    return LINK_DETECTOR_ERROR;
}

/* The host chooses the operands, so the compiler cannot work these out in advance. */
static uint8_t *put_arithmetic(uint8_t *at, uint32_t a, uint32_t b)
{
    const uint32_t shift = b & 31u;
    at = wire_put32(at, a * b);
    at = wire_put32(at, (uint32_t)((int32_t)(int16_t)a * (int32_t)(int16_t)b));
    at = wire_put32(at, a >> shift);
    at = wire_put32(at, (uint32_t)((int32_t)a >> shift));
    at = wire_put32(at, (uint32_t)(int32_t)(int8_t)a);
    return wire_put32(at, ((int32_t)a < (int32_t)b ? 1u : 0u) | (a < b ? 2u : 0u));
}

static link_status_t hello(const uint8_t *operands, uint8_t **reply)
{
    uint8_t *at = wire_put16(*reply, BMSGEN_CELL_COUNT);
    at = wire_put16(at, BMSGEN_PROBE_COUNT);
    at = wire_put16(at, BMSGEN_GROUP_COUNT);
    at = wire_put16(at, BMSGEN_LOST_BYTES);
    at = wire_put32(at, REPLAY_TAKES_IMAGES ? BMSGEN_CALIBRATION_IMAGE_BYTES : 0u);
    at = wire_put32(at, bmsgen_calibration_id(calibration));
    at = wire_put8(at, (uint8_t)bmsgen_self_test());
    *reply = put_arithmetic(at, wire_get32(operands), wire_get32(&operands[4]));
    started = false;
    return LINK_OK;
}

static link_status_t start(uint8_t **reply)
{
    const bmsgen_error_t error = bmsgen_init(calibration, &state);
    started = error == BMSGEN_OK;
    return status_of(error, reply);
}

static void get_sample(const uint8_t *payload)
{
    const uint8_t *readings = &payload[8];
    const uint8_t *flags = &readings[2u * (BMSGEN_CELL_COUNT + BMSGEN_PROBE_COUNT)];

    sample.elapsed_ms = wire_get32(payload);
    sample.current_mA = (int32_t)wire_get32(&payload[4]);
#if BMSGEN_CELL_COUNT > 0
    for (size_t i = 0u; i < BMSGEN_CELL_COUNT; i++) {
        sample.REPLAY_CELLS[i] = wire_get16(&readings[2u * i]);
        sample.cell_flags[i] = flags[i];
    }
#endif
#if BMSGEN_PROBE_COUNT > 0
    for (size_t i = 0u; i < BMSGEN_PROBE_COUNT; i++) {
        sample.REPLAY_PROBES[i] = (int16_t)wire_get16(&readings[2u * (BMSGEN_CELL_COUNT + i)]);
        sample.probe_flags[i] = flags[BMSGEN_CELL_COUNT + i];
    }
#endif
}

static uint8_t *put_bits(uint8_t *at, const uint8_t *bits)
{
    for (size_t i = 0u; i < BMSGEN_LOST_BYTES; i++) {
        at = wire_put8(at, bits[i]);
    }
    return at;
}

static uint8_t *put_group(uint8_t *at, const bmsgen_group_result_t *group)
{
    at = wire_put32(at, group->score);
    at = wire_put16(at, (uint16_t)group->deviation);
    at = wire_put16(at, (uint16_t)group->second_deviation);
    at = wire_put8(at, group->status);
    at = wire_put8(at, group->channel);
    at = wire_put8(at, group->second_channel);
    at = put_bits(at, group->lost);
#ifdef BMSGEN_DETAILED_RESULT
    at = put_bits(at, group->named);
    at = put_bits(at, group->alarmed);
    at = wire_put8(at, group->tiers);
    at = wire_put8(at, group->cause);
    at = wire_put8(at, group->second_cause);
    at = wire_put16(at, (uint16_t)group->size);
    at = wire_put16(at, (uint16_t)group->second_size);
#endif
    return at;
}

static link_status_t step(const uint8_t *payload, uint8_t **reply)
{
    get_sample(payload);

    /* The first two readings give the cost of a reading, which is not the detector's. */
    const uint32_t earlier = board_cycles();
    const uint32_t before = board_cycles();
    const bmsgen_error_t error = bmsgen_step(calibration, &state, &sample, &result);
    const uint32_t cycles = board_cycles() - before;
    const uint32_t overhead = before - earlier;

    if (error == BMSGEN_OK) {
        uint8_t *at = *reply;
        for (size_t group = 0u; group < BMSGEN_GROUP_COUNT; group++) {
            at = put_group(at, &result.groups[group]);
        }
        at = wire_put32(at, bmsgen_state_digest(&state));
        *reply = wire_put32(at, (cycles > overhead) ? cycles - overhead : 0u);
    }
    return status_of(error, reply);
}

#if REPLAY_TAKES_IMAGES
static uint8_t image[BMSGEN_CALIBRATION_IMAGE_BYTES];
static bmsgen_calibration_t loaded_calibration;

static link_status_t write_image(uint32_t offset, const uint8_t *piece, size_t piece_bytes)
{
    if (offset > sizeof image || piece_bytes > sizeof image - offset) {
        return LINK_BAD_REQUEST;
    }
    for (size_t i = 0u; i < piece_bytes; i++) {
        image[offset + i] = piece[i];
    }
    return LINK_OK;
}

static link_status_t load_image(uint32_t image_bytes, uint8_t **reply)
{
    if (image_bytes > sizeof image) {
        return LINK_BAD_REQUEST;
    }
    /* The loader checks the whole image before it writes, so a refused one changes nothing. */
    const bmsgen_error_t error = bmsgen_load_calibration(&loaded_calibration, image, image_bytes);
    if (error == BMSGEN_OK) {
        calibration = &loaded_calibration;
        started = false;
        *reply = wire_put32(*reply, bmsgen_calibration_id(calibration));
    }
    return status_of(error, reply);
}
#endif

link_status_t replay_execute(uint8_t command, const uint8_t *payload, size_t payload_bytes,
    uint8_t **reply)
{
    if (command == LINK_STEP && payload_bytes == REPLAY_SAMPLE_BYTES && started) {
        return step(payload, reply);
    }
    if (command == LINK_HELLO && payload_bytes == 8u) {
        return hello(payload, reply);
    }
    if (command == LINK_START && payload_bytes == 0u) {
        return start(reply);
    }
#if REPLAY_TAKES_IMAGES
    if (command == LINK_WRITE_IMAGE && payload_bytes >= 4u) {
        return write_image(wire_get32(payload), &payload[4], payload_bytes - 4u);
    }
    if (command == LINK_LOAD_IMAGE && payload_bytes == 4u) {
        return load_image(wire_get32(payload), reply);
    }
#endif
    return LINK_BAD_REQUEST;
}
