/* Arm MPS2 AN386: UART 0 and timer 0. */
#define CLOCK_HZ 25000000u
#define UART_BASE 0x40004000u
#define UART_RX_INTERRUPT 0u
#define TIMER_BASE 0x40000000u

#include "cmsdk_serial.h"
