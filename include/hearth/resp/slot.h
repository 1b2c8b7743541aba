/* Redis Cluster's mapping from keys to hash slots. */
#ifndef HEARTH_RESP_SLOT_H
#define HEARTH_RESP_SLOT_H

#include "hearth/base/slice.h"

enum {
    SLOT_BITS = 14,
    SLOT_COUNT = 1 << SLOT_BITS
};

/* Honours {hash tags}. */
int slot_of_key(struct slice key);

#endif
