/*
 * The process's one cache as a whole: its upkeep, and what a write must do to it. Nothing outside
 * cache/ calls the tier. The workers' shared state owns it, and each worker has an access to it.
 */
#ifndef HEARTH_PROXY_CACHE_CACHE_H
#define HEARTH_PROXY_CACHE_CACHE_H

#include "hearth/proxy/cache/scopes.h"
#include "hearth/proxy/cache/write_set.h"

struct cache *cache_create(const struct tier_settings *settings, size_t workers, uint64_t seed);
/* Once every scope has been released. */
void cache_destroy(struct cache *cache);
void cache_configure(struct cache_access *access, const struct tier_settings *settings);

/* Each worker looks after a share of the parts: `hz` times a second, and between turns. */
void cache_sweep(struct cache_access *access, unsigned hz);
/* True if it should be called again soon. */
bool cache_work(struct cache_access *access);

enum tier_forgotten cache_forget(struct cache_access *access, uint64_t hash);
/* Each of these returns how many stored keys it dropped. */
size_t cache_forget_all(struct cache_access *access, const struct write_set *set);
/*
 * Before a write is acknowledged: anything fetched while it was in flight may predate it. `refused`
 * says that the upstream answered with an error. What goes in a flush is counted in `flushed`
 * instead.
 */
size_t cache_settle_write(struct cache_access *access, const struct write_set *set, bool refused,
                          uint64_t *flushed);

/* Starts zeroed. */
struct cache_cursor {
    size_t part;
    uint64_t bucket;
    bool done;
};

/* One bounded step of dropping the keys that match a glob pattern. */
size_t cache_purge(struct cache_access *access, struct slice pattern, struct cache_cursor *cursor);

bool cache_inspect(struct cache_access *access, struct slice key, struct tier_key_report *report);
/* Keys that are only observed take memory, but are not counted. */
struct tier_statistics cache_statistics(struct cache_access *access);
void cache_reset_statistics(struct cache_access *access);

#endif
