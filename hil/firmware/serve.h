/* serve_serial.c and serve_can.c each join the link to a port. A build has one of them. */
#ifndef SERVE_H
#define SERVE_H

#include "bmsgen_link.h"

/* Waits for the host's next bytes, and sends the reply if they complete a request. */
void serve(bmsgen_link_t *link);

#endif
