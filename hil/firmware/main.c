/* The replay firmware: the link, on a board's port. The build defines REPLAY_TAKES_IMAGES as 1 if
 * there is RAM for a second calibration. */
#include "board.h"
#include "serve.h"

static bmsgen_link_t link;
#if REPLAY_TAKES_IMAGES
static bmsgen_link_spare_t spare;
#define SPARE (&spare)
#else
#define SPARE NULL
#endif

int main(void)
{
    board_init();
    (void)bmsgen_link_init(&link, &bmsgen_calibration, SPARE, board_cycles);
    for (;;) {
        serve(&link);
    }
}
