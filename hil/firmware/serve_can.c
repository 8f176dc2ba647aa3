/* The link's checksum finds frames that were lost or doubled, so they need no header. */
#include "board.h"
#include "serve.h"

void serve(bmsgen_link_t *link)
{
    uint8_t data[BOARD_CAN_DATA_BYTES];
    size_t length = board_can_read(data);

    /* On the bus, length codes 9 to 15 also mean eight bytes. */
    bmsgen_link_receive(link, data, (length < sizeof data) ? length : sizeof data);
    while ((length = bmsgen_link_transmit(link, data, sizeof data)) != 0u) {
        board_can_write(data, (uint8_t)length);
    }
}
