/* The detector's task: from the monitors' readings to status frames. */
#ifndef WATCH_H
#define WATCH_H

#include <stdint.h>

#define WATCH_PERIOD_MS 1000u /* That of the training log. */

void watch_start(uint32_t now_ms);
void watch_step(uint32_t now_ms);

#endif
