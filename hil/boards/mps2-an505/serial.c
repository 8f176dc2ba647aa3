/* Arm MPS2 AN505: UART 0 and timer 0. */
#define CLOCK_HZ 20000000u
#define UART_BASE 0x50200000u
#define UART_RX_INTERRUPT 32u
#define TIMER_BASE 0x50000000u

#include "cmsdk_serial.h"
