/* What the example application needs of its board. Yours are the drivers that you already have. */
#ifndef DRIVERS_H
#define DRIVERS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t id; /* Of 11 bits. */
    uint8_t length;
    uint8_t data[8];
} can_frame_t;

void drivers_init(void);

/* Since power-on. It may wrap. */
uint32_t clock_ms(void);

/* A real-time clock, which runs on through power-off. Always 0 on a board without one. */
uint32_t calendar_s(void);

/* Sleeps until a frame has come, or the next tick of the clock. */
void wait_for_work(void);

/* Neither waits. Each has a queue, and frames leave in the order of the calls. */
bool can_receive(can_frame_t *frame);
void can_send(const can_frame_t *frame);
bool can_queue_is_empty(void);

/* Two slots that outlast power-off, as bmsgen_store.h describes them. */
bool flash_read(void *context, uint8_t slot, uint8_t *bytes, size_t count);
bool flash_erase(void *context, uint8_t slot);
bool flash_write(void *context, uint8_t slot, const uint8_t *bytes, size_t count);

#endif
