/* The processor starts in its secure state, and these are the secure addresses. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x10000000, LENGTH = 4096K
    RAM (rw) : ORIGIN = 0x38000000, LENGTH = 2048K
}
