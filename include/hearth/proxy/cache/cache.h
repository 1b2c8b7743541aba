/* The tier together with its fills, and what a write must do to both. One worker owns it. */
#ifndef HEARTH_PROXY_CACHE_CACHE_H
#define HEARTH_PROXY_CACHE_CACHE_H

#include "hearth/proxy/cache/fills.h"
#include "hearth/proxy/cache/stamps.h"
#include "hearth/proxy/cache/write_set.h"

struct cache {
    struct tier *tier;
    struct stamps *stamps;
    uint64_t generation; /* the one that the tier's contents belong to */
    struct fills fills;
};

/* Each of these returns how many stored keys it dropped. */
size_t cache_forget(struct cache *cache, uint64_t hash);
size_t cache_forget_all(struct cache *cache, const struct write_set *set);
size_t cache_close_scope(struct cache *cache, uint16_t scope);
/*
 * Before a write is acknowledged: anything fetched while it was in flight may predate it, here
 * or on another worker. `refused` says that the upstream answered with an error.
 */
size_t cache_settle_write(struct cache *cache, const struct write_set *set, bool refused);

#endif
