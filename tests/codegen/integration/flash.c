/* Flash whose power can be cut at any byte, around the generated store. */
#include <string.h>

#include "pack_store.h"

enum { FORWARDS, BACKWARDS, SCATTERED };

uint8_t slots[2][PACK_STORE_SLOT_BYTES];
pack_store_t store;
const size_t slot_bytes = PACK_STORE_SLOT_BYTES;
long bytes_until_cut = -1; /* Never, if negative. */
int order = FORWARDS;
uint8_t erased = 0xFF;
uint32_t failing_reads; /* A bit for each coming read. */
int is_write_protected; /* It then says that all went well. */
int erases[2];

static uint32_t noise = 1;

static uint8_t random_byte(void)
{
    noise = noise * 1664525u + 1013904223u;
    return (uint8_t)(noise >> 24);
}

/* Takes a slot to `wanted`, or erases it. The byte at the cut gets only some of its new bits. */
static bool change(uint8_t slot, const uint8_t *wanted, bool only_clears)
{
    for (size_t step = 0; step < slot_bytes && !is_write_protected; step++) {
        const size_t places[] = {step, slot_bytes - 1 - step, step * 7919 % slot_bytes};
        uint8_t *const byte = &slots[slot][places[order]];
        uint8_t goal = wanted ? wanted[places[order]] : erased;
        if (only_clears) {
            goal = erased ? (goal & *byte) : (goal | *byte);
        }
        if (bytes_until_cut == 0) {
            *byte ^= (uint8_t)((*byte ^ goal) & random_byte());
            return false;
        }
        *byte = goal;
        bytes_until_cut--;
    }
    return true;
}

static bool read_flash(void *context, uint8_t slot, uint8_t *bytes, size_t count)
{
    const bool fails = failing_reads & 1u;
    failing_reads >>= 1;
    memcpy(bytes, slots[slot], count);
    return context == slots && !fails;
}

static bool erase_flash(void *context, uint8_t slot)
{
    erases[slot]++;
    return context == slots && change(slot, NULL, false);
}

static bool write_flash(void *context, uint8_t slot, const uint8_t *bytes, size_t count)
{
    return context == slots && count == slot_bytes && change(slot, bytes, store.flash->erase);
}

pack_flash_t flash = {read_flash, erase_flash, write_flash, slots, 600000u};

void needs_erasing(int needs)
{
    flash.erase = needs ? erase_flash : NULL;
}

int power_on(uint32_t *clock_s)
{
    memset(&store, random_byte(), sizeof store);
    return pack_store_open(&store, &flash, clock_s);
}

int save(const uint8_t *image, uint32_t clock_s)
{
    memcpy(store.bytes, image, PACK_STATE_IMAGE_BYTES);
    return pack_store_write(&store, clock_s);
}

/* Which of the three images comes back, or -1 for none. Each is saved with its number as the clock. */
static int found_after_power_on(const uint8_t *images)
{
    uint32_t number = 0;
    if (power_on(&number) != PACK_OK) {
        return -1;
    }
    const uint8_t *const image = &images[number % 3 * PACK_STATE_IMAGE_BYTES];
    return memcmp(store.bytes, image, PACK_STATE_IMAGE_BYTES) ? 99 : (int)number;
}

/* From the present flash, cuts a save of image 1 at each byte in turn, and then one of image 2 at
 * some byte. `found` gets what comes back after each. Returns the number of bytes that were tried. */
long cut_everywhere(const uint8_t *images, int8_t (*found)[2])
{
    static uint8_t before[sizeof slots];
    memcpy(before, slots, sizeof slots);
    for (long cut = 0;; cut++) {
        memcpy(slots, before, sizeof slots);
        found_after_power_on(images);
        bytes_until_cut = cut;
        const int error = save(&images[PACK_STATE_IMAGE_BYTES], 1);
        found[cut][0] = (int8_t)found_after_power_on(images);
        bytes_until_cut = (long)(random_byte() * slot_bytes / 100);
        save(&images[2 * PACK_STATE_IMAGE_BYTES], 2);
        found[cut][1] = (int8_t)found_after_power_on(images);
        bytes_until_cut = -1;
        if (error == PACK_OK) {
            return cut + 1;
        }
    }
}
