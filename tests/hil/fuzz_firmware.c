/* libFuzzer's entry into the firmware's frame parser, commands and calibration loader.
 *
 * An input is a list of records: a kind, a length and that many bytes. Blind mutation would
 * never pass a checksum, so some kinds have theirs put right on the way in. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Included, to reach its checksum and constants. */
#include "bmsgen_link.c"

enum { RAW_BYTES, ANY_FRAME, NEXT_REQUEST, SAMPLE, IMAGE_EDIT, CUT_IMAGE, KINDS };

static bmsgen_link_t link;
static bmsgen_link_spare_t spare;
static uint8_t sound_image[BMSGEN_CALIBRATION_IMAGE_BYTES];
static unsigned long images_taken, images_refused, samples_stepped;

static void feed(uint8_t byte)
{
    bmsgen_link_receive(&link, &byte, 1u);
    /* Slowly, so that requests also arrive in the middle of a reply. */
    assert(bmsgen_link_transmit(&link, &byte, 1u) <= 1u);
}

static void feed_escaped(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        if (bytes[i] == FRAME_END || bytes[i] == ESCAPE) {
            feed(ESCAPE);
            feed(bytes[i] == ESCAPE ? ESCAPED_ESCAPE : ESCAPED_END);
        } else {
            feed(bytes[i]);
        }
    }
}

static void feed_frame(const uint8_t *body, size_t count)
{
    uint8_t crc[CRC_BYTES];
    wire_put32(crc, checksum(body, count));
    feed(FRAME_END);
    feed_escaped(body, count);
    feed_escaped(crc, sizeof crc);
    feed(FRAME_END);
}

/* Sent twice, and the copy must change nothing. */
static bool ask(uint8_t command, const uint8_t *payload, size_t count)
{
    uint8_t body[HEADER_BYTES + 256u + BMSGEN_LINK_SAMPLE_BYTES] = {LINK_VERSION, command, 0u};
    bmsgen_state_t after_first;
    wire_put32(&body[SEQUENCE_AT], link.last_sequence + 1u);
    memcpy(&body[HEADER_BYTES], payload, count);
    feed_frame(body, HEADER_BYTES + count);
    memcpy(&after_first, &link.replay.state, sizeof after_first);
    feed_frame(body, HEADER_BYTES + count);
    assert(memcmp(&after_first, &link.replay.state, sizeof after_first) == 0);
    return link.reply[STATUS_AT] == LINK_OK;
}

static void step_with(const uint8_t *bytes, size_t count)
{
    uint8_t payload[BMSGEN_LINK_SAMPLE_BYTES] = {0u};
    memcpy(payload, bytes, count < sizeof payload ? count : sizeof payload);
    samples_stepped += ask(LINK_STEP, payload, sizeof payload);
}

/* The first byte says whether to mend the checksum. Each three more are a place and a value. */
static void load_edited_image(const uint8_t *edits, size_t count)
{
    const bmsgen_calibration_t *const in_use = link.replay.calibration;
    uint8_t *const image = spare.image;
    const size_t body_bytes = sizeof sound_image - CRC_BYTES;
    bmsgen_calibration_t before;
    uint8_t length[4];

    memcpy(&before, &spare.calibration, sizeof before);
    memcpy(image, sound_image, sizeof sound_image);
    for (size_t i = 1u; i + 3u <= count; i += 3u) {
        image[wire_get16(&edits[i]) % sizeof sound_image] = edits[i + 2u];
    }
    if (count > 0u && edits[0] % 4u != 0u) {
        wire_put32(&image[body_bytes], checksum(image, body_bytes));
    }
    wire_put32(length, sizeof sound_image);
    if (ask(LINK_LOAD_IMAGE, length, sizeof length)) {
        images_taken++;
        assert(checksum(image, body_bytes) == wire_get32(&image[body_bytes]));
        assert(ask(LINK_START, length, 0u));
    } else {
        images_refused++;
        assert(link.replay.calibration == in_use);
        assert(memcmp(&before, &spare.calibration, sizeof before) == 0);
    }
}

/* On the heap and of just its size, so that a read past the end is seen. */
static void load_cut_image(size_t count)
{
    bmsgen_calibration_t scratch;
    uint8_t *cut = malloc(count);
    memcpy(cut, sound_image, count);
    if (count >= CRC_BYTES) {
        wire_put32(&cut[count - CRC_BYTES], checksum(cut, count - CRC_BYTES));
    }
    assert(bmsgen_load_calibration(&scratch, cut, count) != BMSGEN_OK);
    free(cut);
}

static void report(void)
{
    printf("%lu %lu %lu\n", images_taken, images_refused, samples_stepped);
}

int LLVMFuzzerInitialize(int *argument_count, char ***arguments)
{
    FILE *file = fopen("calibration.bin", "rb");
    assert(argument_count && arguments && file);
    assert(fread(sound_image, 1u, sizeof sound_image, file) == sizeof sound_image);
    fclose(file);
    return atexit(report);
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t input_bytes)
{
    const uint8_t operands[8] = {0u};
    assert(bmsgen_link_init(&link, &bmsgen_calibration, &spare, NULL) == BMSGEN_OK);
    link.last_sequence = 0u;
    assert(ask(LINK_HELLO, operands, sizeof operands) && ask(LINK_START, operands, 0u));

    for (size_t at = 0u; at + 2u <= input_bytes; at += 2u + input[at + 1u]) {
        const uint8_t *bytes = &input[at + 2u];
        const size_t left = input_bytes - at - 2u;
        const size_t count = input[at + 1u] < left ? input[at + 1u] : left;
        const unsigned kind = input[at] % KINDS;
        if (kind == RAW_BYTES) {
            for (size_t i = 0u; i < count; i++) {
                feed(bytes[i]);
            }
        } else if (kind == ANY_FRAME) {
            feed_frame(bytes, count);
        } else if (kind == NEXT_REQUEST && count >= 1u) {
            ask(bytes[0], &bytes[1], count - 1u);
        } else if (kind == SAMPLE) {
            step_with(bytes, count);
        } else if (kind == IMAGE_EDIT) {
            load_edited_image(bytes, count);
        } else if (kind == CUT_IMAGE && count >= 2u) {
            load_cut_image(wire_get16(bytes) % sizeof sound_image);
        }
    }

    /* Whatever came before, the next sound request is answered. */
    assert(ask(LINK_START, operands, 0u));
    return 0;
}
