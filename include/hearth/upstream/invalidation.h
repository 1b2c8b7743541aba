/* Reads the pushes that arrive on a feed, in any invalidation mode. Holds no state. */
#ifndef HEARTH_UPSTREAM_INVALIDATION_H
#define HEARTH_UPSTREAM_INVALIDATION_H

#include "hearth/base/slice.h"

enum invalidation_kind {
    INVALIDATED_NOTHING,    /* no news: the answer to a command */
    INVALIDATED_KEYS,       /* `changed` has been called for each key named, perhaps none */
    INVALIDATED_EVERYTHING, /* a flush */
    INVALIDATED_GARBLED
};

/* `frame` is one whole RESP3 frame. */
enum invalidation_kind invalidation_read(struct slice frame,
                                         void (*changed)(void *context, struct slice key),
                                         void *context);

#endif
