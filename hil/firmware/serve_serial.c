#include "board.h"
#include "serve.h"

void serve(bmsgen_link_t *link)
{
    uint8_t byte = board_read();

    bmsgen_link_receive(link, &byte, 1u);
    while (bmsgen_link_transmit(link, &byte, 1u) != 0u) {
        board_write(byte);
    }
}
