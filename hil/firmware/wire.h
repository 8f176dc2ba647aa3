/* For a port that packs little-endian words. */
#include "bmsgen_wire.h"
