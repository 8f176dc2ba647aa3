/* Numbers on the link are little-endian, whatever the processor is. */
#ifndef BMSGEN_WIRE_INCLUDED
#define BMSGEN_WIRE_INCLUDED

#include <stdint.h>

static inline uint16_t wire_get16(const uint8_t *at)
{
    return (uint16_t)((uint32_t)at[0] | ((uint32_t)at[1] << 8));
}

static inline uint32_t wire_get32(const uint8_t *at)
{
    return (uint32_t)wire_get16(at) | ((uint32_t)wire_get16(&at[2]) << 16);
}

/* Each wire_put returns the place after what it wrote. */
static inline uint8_t *wire_put8(uint8_t *at, uint8_t value)
{
    at[0] = value;
    return &at[1];
}

static inline uint8_t *wire_put16(uint8_t *at, uint16_t value)
{
    return wire_put8(wire_put8(at, (uint8_t)value), (uint8_t)(value >> 8));
}

static inline uint8_t *wire_put32(uint8_t *at, uint32_t value)
{
    return wire_put16(wire_put16(at, (uint16_t)value), (uint16_t)(value >> 16));
}

#endif
