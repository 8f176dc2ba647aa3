/* Plays a tape of calls into the lockstep harness, and prints each answer as a line of hex.
 * tape.py writes the tapes. A computer reads one from standard input, and an AVR from its flash. */
#ifdef __clang__
#pragma clang optimize off /* Unrolling the harness's loops can take it minutes. */
#endif

#include "harness.h"

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>

/* As an array, it could have only 32 KB. */
__asm__(".pushsection .progmem.data\ntape: .incbin \"tape.bin\"\n.balign 2\n.popsection");
extern const uint8_t tape[];

typedef char int_has_16_bits[sizeof(int) == 2 ? 1 : -1];

static uint8_t next_byte(void)
{
    static uint32_t played;
    return pgm_read_byte_far(pgm_get_far_address(tape) + played++);
}

static void print(char letter)
{
    UCSR0B = 1 << TXEN0;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
}
#else
#include <stdio.h>

static uint8_t next_byte(void)
{
    return (uint8_t)getchar();
}

static void print(char letter)
{
    putchar(letter);
}
#endif

#define LARGER(a, b) ((a) > (b) ? (a) : (b))

static device_t device;
static uint8_t buffer[LARGER(BMSGEN_CALIBRATION_IMAGE_BYTES, BMSGEN_STATE_IMAGE_BYTES) + 1u];

static uint32_t next_number(unsigned width)
{
    uint32_t number = 0u;
    for (unsigned byte = 0u; byte < width; byte++) {
        number |= (uint32_t)next_byte() << (8u * byte);
    }
    return number;
}

/* It ends where the buffer ends, so that a sanitizer sees a byte too many. */
static const uint8_t *next_image(size_t bytes)
{
    uint8_t *const image = &buffer[sizeof buffer - bytes];
    for (size_t i = 0u; i < bytes; i++) {
        image[i] = next_byte();
    }
    return image;
}

/* In short lines, since simavr cuts long ones. */
static void answer(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        if (i % 64u == 0u) {
            print('\n');
            print('=');
        }
        print("0123456789abcdef"[bytes[i] >> 4]);
        print("0123456789abcdef"[bytes[i] & 15]);
    }
}

static void answer_code(int error)
{
    const uint8_t code = (uint8_t)-error;
    answer(&code, 1u);
}

static void answer_word(uint32_t word)
{
    uint8_t bytes[4];
    put(bytes, word, 4u);
    answer(bytes, 4u);
}

static void answer_state(void)
{
    answer(buffer, (size_t)(put_state(buffer, &device.state) - buffer));
}

static void step(int by_group)
{
    bmsgen_sample_t *const sample = &device.sample;
    sample->elapsed_ms = next_number(4u);
    sample->current_mA = (int32_t)next_number(4u);
    for (size_t i = 0u; i < BMSGEN_CELL_COUNT; i++) {
        sample->CELLS[i] = (uint16_t)next_number(2u);
        sample->cell_flags[i] = next_byte();
    }
#if BMSGEN_PROBE_COUNT
    for (size_t i = 0u; i < BMSGEN_PROBE_COUNT; i++) {
        sample->PROBES[i] = (int16_t)next_number(2u);
        sample->probe_flags[i] = next_byte();
    }
#endif
    memset(&device.result, 0xA5, sizeof device.result);
    int error = by_group ? 0 : bmsgen_step(device.calibration, &device.state, sample, &device.result);
    for (uint16_t group = 0u; group < BMSGEN_GROUP_COUNT; group++) {
        bmsgen_group_result_t *const result = &device.result.groups[group];
        uint8_t bytes[sizeof *result];
        if (by_group && !error) {
            error = bmsgen_step_group(device.calibration, &device.state, sample, group, result);
        }
        answer(bytes, (size_t)(put_result(bytes, result) - bytes));
    }
    answer_code(error);
    answer_state();
}

#ifdef BMSGEN_KNOWN_CHARGE
static void read_ledgers(void)
{
    for (uint16_t cell = 0u; cell < BMSGEN_CELL_COUNT; cell++) {
        uint8_t bytes[8u * 4u + 2u];
        answer_code(lockstep__read_ledger(&device, cell, bytes));
        answer(bytes, sizeof bytes);
    }
}
#endif

/* Answers how many of the calls were not refused as they should be. */
static void pass_bad_arguments(void)
{
    const bmsgen_calibration_t *const c = device.calibration;
    bmsgen_state_t *const s = &device.state;
    const bmsgen_sample_t *const x = &device.sample;
    bmsgen_result_t *const r = &device.result;
    const size_t n = BMSGEN_STATE_IMAGE_BYTES;
#ifdef BMSGEN_KNOWN_CHARGE
    bmsgen_cell_ledger_t ledger;
#endif
    const bmsgen_error_t errors[] = {
#ifdef BMSGEN_KNOWN_CHARGE
        bmsgen_clear_runaway(NULL, s), bmsgen_clear_runaway(c, NULL),
        bmsgen_read_ledger(NULL, s, 0u, &ledger), bmsgen_read_ledger(c, NULL, 0u, &ledger),
        bmsgen_read_ledger(c, s, 0u, NULL), bmsgen_read_ledger(c, s, BMSGEN_CELL_COUNT, &ledger),
#endif
        bmsgen_init(NULL, s), bmsgen_init(c, NULL),
        bmsgen_step(NULL, s, x, r), bmsgen_step(c, NULL, x, r),
        bmsgen_step(c, s, NULL, r), bmsgen_step(c, s, x, NULL),
        bmsgen_step_group(NULL, s, x, 0u, r->groups), bmsgen_step_group(c, NULL, x, 0u, r->groups),
        bmsgen_step_group(c, s, NULL, 0u, r->groups), bmsgen_step_group(c, s, x, 0u, NULL),
        bmsgen_step_group(c, s, x, BMSGEN_GROUP_COUNT, r->groups),
        bmsgen_relearn(NULL, s, 0u), bmsgen_relearn(c, NULL, 0u),
        bmsgen_relearn(c, s, BMSGEN_GROUP_COUNT),
        bmsgen_load_calibration(NULL, buffer, n), bmsgen_load_calibration(&device.loaded, NULL, n),
        bmsgen_save_state(NULL, s, buffer, n), bmsgen_save_state(c, NULL, buffer, n),
        bmsgen_save_state(c, s, NULL, n), bmsgen_save_state(c, s, buffer, n - 1u),
        bmsgen_restore_state(NULL, s, buffer, n), bmsgen_restore_state(c, NULL, buffer, n),
        bmsgen_restore_state(c, s, NULL, n),
    };
    int wrong = (bmsgen_calibration_id(NULL) != 0u) + (bmsgen_state_digest(NULL) != 0u);
    for (size_t i = 0u; i < sizeof errors / sizeof errors[0]; i++) {
        wrong += errors[i] != BMSGEN_ERROR_ARGUMENT;
    }
    answer_code(-wrong);
}

static int play(uint8_t call)
{
    const size_t number = (size_t)next_number(2u);
    switch (call) {
    case 'C':
        answer_code(lockstep__load(&device, next_image(number), number));
        answer_word(bmsgen_calibration_id(device.calibration));
        break;
    case 'R':
        answer_code(lockstep__restore(&device, next_image(number), number));
        answer_state();
        break;
    case 'I':
        answer_code(lockstep__init(&device));
        answer_state();
        break;
    case 'L':
        answer_code(lockstep__relearn(&device, (uint16_t)number));
        answer_state();
        break;
#ifdef BMSGEN_KNOWN_CHARGE
    case 'X':
        answer_code(lockstep__clear_runaway(&device));
        answer_state();
        break;
    case 'G':
        read_ledgers();
        break;
#endif
    case 'W':
        answer_code(lockstep__save(&device, buffer, sizeof buffer));
        answer(buffer, BMSGEN_STATE_IMAGE_BYTES);
        answer_word(lockstep__digest(&device));
        break;
    case 'S':
        step(number != 0u);
        break;
    case 'T':
        answer_code(lockstep__self_test());
        break;
    case 'A':
        pass_bad_arguments();
        answer_state();
        break;
    default:
        return 0;
    }
    return 1;
}

int main(void)
{
    (void)lockstep__load(&device, NULL, 0u);
    while (play(next_byte())) {
    }
    print('\n');
#ifdef __AVR__
    /* simavr stops at a sleep that nothing can end. */
    cli();
    sleep_mode();
#endif
    return 0;
}
