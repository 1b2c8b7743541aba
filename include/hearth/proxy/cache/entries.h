/*
 * Reading and filling the cache. A query's `scope` is set here. The reply of a hit is valid until
 * the worker's next call into cache/.
 */
#ifndef HEARTH_PROXY_CACHE_ENTRIES_H
#define HEARTH_PROXY_CACHE_ENTRIES_H

#include "hearth/proxy/cache/scopes.h"

/* A hit counts as an access, and a miss changes nothing. */
enum tier_result entries_probe(struct cache_access *access, const struct cache_scope *scope,
                               struct tier_query *query, uint64_t now, struct tier_hit *hit);

void entries_prefetch(struct cache_access *access, const uint64_t *hashes, size_t count);

/* Probes whose replies are wanted together. Those are valid from the run's end, as a hit's is. */
void entries_begin_run(struct cache_access *access);
bool entries_probe_in_run(struct cache_access *access, const struct cache_scope *scope,
                          struct tier_query *query, uint64_t now, struct slice *reply);
void entries_end_run(struct cache_access *access, struct slice *replies, size_t count);

/*
 * Counts as an access unless the query is a probe. After anything but a hit the key's part is left
 * locked, so that looking for a fill and starting one are a single step.
 */
enum tier_result entries_find_or_lock(struct cache_access *access, struct cache_scope *scope,
                                      struct tier_query *query, uint64_t now, struct tier_hit *hit);
void entries_lock(struct cache_access *access, struct cache_scope *scope, struct tier_query *query);

/* These are for while the part is locked. */
struct fill *entries_find_fill(struct cache_access *access, const struct tier_query *query);
bool entries_want(struct cache_access *access, const struct tier_query *query, uint64_t now);
/* Counts a miss. Returns how many the key has had since it was last written, up to seven. */
unsigned entries_count_miss(struct cache_access *access, uint64_t hash);
/* The fill is dead from the start if its scope has closed. */
void entries_begin_fill(struct cache_access *access, struct fill *fill);
void entries_unlock(struct cache_access *access);

enum store_result {
    STORE_DONE,
    STORE_OVERTAKEN,
    STORE_DECLINED
};

/* Either of these ends the fill. The reply is stored as that of `command`. */
enum store_result entries_store(struct cache_access *access, struct fill *fill, uint8_t command,
                                struct slice reply, uint64_t deadline);
void entries_abandon(struct cache_access *access, struct fill *fill);

#endif
