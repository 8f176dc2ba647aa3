/* From reset to main, with the addresses that sections.ld defines. */
#include <stdint.h>

extern uint32_t link_data_image[], link_data_start[], link_data_end[];
extern uint32_t link_bss_start[], link_bss_end[], link_stack_top[];

int main(void);
void reset_handler(void);

/* The device falls silent, which the host reports, and a debugger finds it here. */
__attribute__((noinline)) static void fault_handler(void)
{
    for (;;) {
    }
}

void reset_handler(void)
{
    const uint32_t *from = link_data_image;
    for (uint32_t *to = link_data_start; to != link_data_end; to++) {
        *to = *from++;
    }
    for (uint32_t *to = link_bss_start; to != link_bss_end; to++) {
        *to = 0u;
    }
    (void)main();
    fault_handler();
}

#if defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
/* A vendor's HAL may count its time in this, under the name that CMSIS gives it. */
void SysTick_Handler(void) __attribute__((weak, alias("fault_handler")));

/* No peripheral's interrupt is ever taken, so the table ends with the processor's own. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack_top;
    void (*reset)(void);
    void (*faults[13])(void);
    void (*system_tick)(void);
} vectors = {
    link_stack_top,
    reset_handler,
    {fault_handler, fault_handler, fault_handler, fault_handler, fault_handler, fault_handler, 0, 0,
     0, fault_handler, fault_handler, 0, fault_handler},
    SysTick_Handler,
};

/* NXP's Kinetis and S32K1 read their security settings at 0x400, where code could lock them for
 * good. This goes there if the flash starts at 0 and the port has nothing for that place: no key,
 * no protection, and not secured. To any other chip it is 16 idle bytes. */
__attribute__((section(".open_flash_configuration")))
const uint32_t open_flash_configuration[4] = {0xFFFFFFFFu, 0xFFFFFFFFu, 0xFFFFFFFFu, 0xFFFFFFFEu};
#endif
