/* Which feed to have from a node, and for which keys. A plain value. */
#ifndef HEARTH_UPSTREAM_PLAN_H
#define HEARTH_UPSTREAM_PLAN_H

#include "hearth/upstream/traffic.h"

enum feed_mode {
    FEED_NONE,
    FEED_KEYSPACE,
    FEED_TRACKING,
    FEED_BROADCAST
};

enum {
    MOST_PLAN_PREFIXES = 16
};

/* With no prefixes, all keys. None starts with another. */
struct coverage {
    size_t count;
    struct prefix prefixes[MOST_PLAN_PREFIXES];
};

/* Zeroed, it is what the configuration asks for. */
struct plan {
    bool is_aside;       /* there is to be no feed at all */
    enum feed_mode mode; /* FEED_NONE leaves it to the configuration */
    struct coverage coverage;
};

static inline bool coverage_has(const struct coverage *coverage, struct slice key)
{
    for (size_t i = 0; i < coverage->count; i++)
        if (slice_starts_with(key, prefix_text(&coverage->prefixes[i])))
            return true;
    return coverage->count == 0;
}

const char *feed_mode_name(enum feed_mode mode);

#endif
