/* The commands that drive the generated detector. */
#ifndef REPLAY_H
#define REPLAY_H

#include <stddef.h>
#include <stdint.h>

#include "bmsgen.h"
#include "link.h"

#define REPLAY_SAMPLE_BYTES (8u + 3u * (BMSGEN_CELL_COUNT + BMSGEN_PROBE_COUNT))
#ifdef BMSGEN_DETAILED_RESULT
#define REPLAY_GROUP_BYTES (18u + 3u * BMSGEN_LOST_BYTES)
#else
#define REPLAY_GROUP_BYTES (11u + BMSGEN_LOST_BYTES)
#endif
#define REPLAY_RESULT_BYTES (BMSGEN_GROUP_COUNT * REPLAY_GROUP_BYTES + 8u)
#define REPLAY_IMAGE_PIECE_BYTES 128u
#define REPLAY_HELLO_BYTES 41u

#define REPLAY_LARGER(a, b) (((a) > (b)) ? (a) : (b))
#define REPLAY_REQUEST_BYTES REPLAY_LARGER(REPLAY_SAMPLE_BYTES, 4u + REPLAY_IMAGE_PIECE_BYTES)
#define REPLAY_REPLY_BYTES REPLAY_LARGER(REPLAY_RESULT_BYTES, REPLAY_HELLO_BYTES)

/* Carries out one command. Writes at most REPLAY_REPLY_BYTES at *reply, and advances it. */
link_status_t replay_execute(uint8_t command, const uint8_t *payload, size_t payload_bytes,
    uint8_t **reply);

#endif
