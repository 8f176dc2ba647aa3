/* The example application's board, in Unicorn. board.py is its other half, and reads and writes
 * these variables while the program pauses. */
#include "drivers.h"

#define QUEUE_FRAMES 256u

void emulator_pause(void);

typedef struct {
    uint32_t count;
    can_frame_t frames[QUEUE_FRAMES];
} queue_t;

volatile uint32_t board_clock_ms;
volatile uint32_t planted_mistake;
queue_t board_received;
queue_t board_sent;
uint8_t board_storage[8192];
static uint32_t taken;

void drivers_init(void)
{
    emulator_pause();
}

uint32_t clock_ms(void)
{
    return board_clock_ms;
}

void wait_for_work(void)
{
    emulator_pause();
    taken = 0u;
}

bool can_receive(can_frame_t *frame)
{
    const bool is_there = taken < board_received.count;
    if (is_there) {
        *frame = board_received.frames[taken++];
    }
    return is_there;
}

void can_send(const can_frame_t *frame)
{
    if (board_sent.count < QUEUE_FRAMES) {
        board_sent.frames[board_sent.count++] = *frame;
    }
}

bool can_queue_is_empty(void)
{
    return board_sent.count == 0u;
}

void storage_read(uint8_t *bytes, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        bytes[i] = board_storage[i];
    }
}

void storage_write(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        board_storage[i] = bytes[i];
    }
}
