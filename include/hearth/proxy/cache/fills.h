/*
 * The replies that are on their way to the tier. Whatever would drop a stored reply kills the
 * fill for it too, so that an invalidation cannot be overtaken. Fills belong to their senders,
 * and the table of them to a part of the cache, under whose lock it is used.
 */
#ifndef HEARTH_PROXY_CACHE_FILLS_H
#define HEARTH_PROXY_CACHE_FILLS_H

#include <stdatomic.h>

#include "hearth/base/list.h"
#include "hearth/tier/tier.h"

/* Misses beyond the limit are just forwarded, which keeps the chains short. */
enum {
    FILL_BUCKETS = 1024,
    FILL_LIMIT = 8 * FILL_BUCKETS
};

struct fill {
    struct fill *next; /* in its bucket */
    struct list place;
    struct tier_query query;
    uint64_t sent_at;
    struct list joiners; /* of any worker. Once the fill is dead, its sender may read this. */
    _Atomic bool alive;
    bool joinable;
};

struct fills {
    struct fill *buckets[FILL_BUCKETS];
    struct list all; /* start it with list_init */
    size_t count;
};

void fills_add(struct fills *fills, struct fill *fill);
/* Harmless on a fill that is dead already. */
void fills_remove(struct fills *fills, struct fill *fill);
/* A live fill of just this reply. */
struct fill *fills_find(const struct fills *fills, const struct tier_query *query);

void fills_kill(struct fills *fills, uint64_t hash);
void fills_kill_scope(struct fills *fills, uint16_t scope);

#endif
