/* Follows a port's memory.ld, which names the regions FLASH and RAM. The build fills in the marks
 * from the [sections] of its board.toml. */
ENTRY(reset_handler)

link_flash_start = ORIGIN(FLASH);
link_flash_end = ORIGIN(FLASH) + LENGTH(FLASH);
link_ram_start = ORIGIN(RAM);
link_stack_top = ORIGIN(RAM) + LENGTH(RAM);

/* An oversized program still links, so that `bmsgen build` can refuse it with the whole figure,
 * the stack included. */
MEMORY
{
    ROOMY_FLASH : ORIGIN = ORIGIN(FLASH), LENGTH = 64M
    ROOMY_RAM : ORIGIN = ORIGIN(RAM), LENGTH = 64M
    ANYWHERE : ORIGIN = 0, LENGTH = 0xFFFFFFFF
}

SECTIONS
{
    .vectors : { KEEP(*(.vectors)) } > ROOMY_FLASH
    /* [sections]: before the code */
    .text : ALIGN(8) { *(.text .text.*) /* [sections]: flash */ . = ALIGN(8); } > ROOMY_FLASH
    .rodata : ALIGN(8) { *(.rodata .rodata.* .srodata .srodata.*) . = ALIGN(8); } > ROOMY_FLASH

    .data : ALIGN(8)
    {
        link_data_start = .;
        *(.data .data.* .sdata .sdata.*) /* [sections]: ram */
        . = ALIGN(8);
        link_data_end = .;
    } > ROOMY_RAM AT > ROOMY_FLASH
    link_data_image = LOADADDR(.data);
    link_code_end = LOADADDR(.data) + SIZEOF(.data);

    .bss (NOLOAD) : ALIGN(8)
    {
        link_bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(8);
        link_bss_end = .;
    } > ROOMY_RAM

    /* [sections]: elsewhere */
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) *(.eh_frame*) *(.note*) /* [sections]: drop */ }
}
