/* The whole serial port of an Arm MPS2: a CMSDK UART at 115200 baud, and a CMSDK timer on the
 * processor's clock. A board defines CLOCK_HZ, UART_BASE, UART_RX_INTERRUPT and TIMER_BASE. */
#include "board.h"
#include "cortex_m_sleep.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define UART_DATA REGISTER(UART_BASE + 0x00u)
#define UART_STATE REGISTER(UART_BASE + 0x04u)
#define UART_CTRL REGISTER(UART_BASE + 0x08u)
#define UART_INTCLEAR REGISTER(UART_BASE + 0x0Cu)
#define UART_BAUDDIV REGISTER(UART_BASE + 0x10u)
#define UART_TX (1u << 0) /* In STATE, the buffer is full. In CTRL, enabled. */
#define UART_RX (1u << 1)
#define UART_RX_INTERRUPT_ENABLE (1u << 3)

#define TIMER_CTRL REGISTER(TIMER_BASE + 0x00u)
#define TIMER_VALUE REGISTER(TIMER_BASE + 0x04u)
#define TIMER_RELOAD REGISTER(TIMER_BASE + 0x08u)
#define TIMER_ENABLE (1u << 0)

void board_init(void)
{
    UART_BAUDDIV = CLOCK_HZ / 115200u;
    wake_on(UART_RX_INTERRUPT);
    UART_CTRL = UART_TX | UART_RX | UART_RX_INTERRUPT_ENABLE;
    TIMER_RELOAD = UINT32_MAX;
    TIMER_CTRL = TIMER_ENABLE;
}

uint32_t board_cycles(void)
{
    return ~TIMER_VALUE; /* It counts down. */
}

uint8_t board_read(void)
{
    while ((UART_STATE & UART_RX) == 0u) {
        sleep_until(UART_RX_INTERRUPT);
    }
    UART_INTCLEAR = UART_RX;
    return (uint8_t)UART_DATA;
}

void board_write(uint8_t byte)
{
    while ((UART_STATE & UART_TX) != 0u) {
    }
    UART_DATA = byte;
}
