/* The tier together with its fills, and what a write must do to both. One worker owns it. */
#ifndef HEARTH_PROXY_CACHE_CACHE_H
#define HEARTH_PROXY_CACHE_CACHE_H

#include "hearth/proxy/cache/fills.h"
#include "hearth/proxy/core/shared_state.h"

struct cache {
    struct tier *tier;
    struct shared_state *shared;
    uint64_t generation; /* the one that the tier's contents belong to */
    struct fills fills;
};

/* What one request or transaction may change. Zeroed is empty. */
struct write_set {
    unsigned flags; /* of its commands */
    size_t count;
    uint64_t first; /* key hashes */
    struct buffer others;
};

void write_set_add(struct write_set *set, uint64_t hash);
/* Leaves `from` empty. */
void write_set_merge(struct write_set *set, struct write_set *from);
void write_set_free(struct write_set *set);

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
