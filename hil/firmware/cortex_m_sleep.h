/* Optional for a port: sleep until a peripheral wants attention, without taking its interrupt.
 * QEMU delivers serial bytes several times faster to a processor that does not spin. */
#ifndef CORTEX_M_SLEEP_H
#define CORTEX_M_SLEEP_H

#include <stdint.h>

#define NVIC_SET_ENABLE ((volatile uint32_t *)0xE000E100u)
#define NVIC_CLEAR_PENDING ((volatile uint32_t *)0xE000E280u)

static inline void wake_on(uint32_t interrupt)
{
    __asm__ volatile("cpsid i" ::: "memory");
    NVIC_SET_ENABLE[interrupt / 32u] = 1u << (interrupt % 32u);
}

/* An interrupt line that is still raised stays pending, so no wake-up is missed. */
static inline void sleep_until(uint32_t interrupt)
{
    NVIC_CLEAR_PENDING[interrupt / 32u] = 1u << (interrupt % 32u);
    __asm__ volatile("wfi" ::: "memory");
}

#endif
