/* Reads the pushes that arrive on a feed, in any invalidation mode. Holds no state. */
#ifndef HEARTH_UPSTREAM_INVALIDATION_H
#define HEARTH_UPSTREAM_INVALIDATION_H

#include "hearth/base/slice.h"

enum notice {
    NOTICE_REPLY,      /* no news: the answer to a command */
    NOTICE_KEYS,       /* `changed` has been called for each key named, perhaps none */
    NOTICE_EVERYTHING, /* a flush */
    NOTICE_GARBLED
};

/* `frame` is one whole RESP3 frame. */
enum notice notice_read(struct slice frame, void (*changed)(void *context, struct slice key),
                        void *context);

#endif
