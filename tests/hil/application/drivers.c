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
volatile uint32_t board_calendar_s;
volatile uint32_t planted_mistake;
queue_t board_received;
queue_t board_sent;
uint8_t board_storage[2][4096];
static uint32_t taken;

void drivers_init(void)
{
    emulator_pause();
}

uint32_t clock_ms(void)
{
    return board_clock_ms;
}

uint32_t calendar_s(void)
{
    return board_calendar_s;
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

bool flash_read(void *context, uint8_t slot, uint8_t *bytes, size_t count)
{
    (void)context;
    for (size_t i = 0u; i < count; i++) {
        bytes[i] = board_storage[slot][i];
    }
    return true;
}

bool flash_erase(void *context, uint8_t slot)
{
    (void)context;
    for (size_t i = 0u; i < sizeof board_storage[slot]; i++) {
        board_storage[slot][i] = 0xFFu;
    }
    return true;
}

bool flash_write(void *context, uint8_t slot, const uint8_t *bytes, size_t count)
{
    (void)context;
    for (size_t i = 0u; i < count; i++) {
        board_storage[slot][i] &= bytes[i];
    }
    return true;
}
