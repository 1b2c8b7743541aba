/*
 * The process has one cache, split by key hash into parts that share one maxmemory. Each part is a
 * tier with its fills and a lock. With one worker there is one part, and no lock is taken.
 *
 *   part 0   | locked |  tier, fills          worker 0   | reading: one bit for each part |
 *   part 1   | locked |  tier, fills          worker 1   | reading                        |
 *
 * A reader writes only to its own cache line, so even one very hot key puts nobody in a queue. It
 * sets its bit and then looks at `locked`; a writer sets `locked` and then waits for that bit to
 * clear in every worker. What a hit should tell the eviction policy is noted down, and applied in
 * batches. A worker is in one part at a time, and calls nothing above cache/ that locks while it
 * is.
 */
#ifndef HEARTH_PROXY_CACHE_PARTS_H
#define HEARTH_PROXY_CACHE_PARTS_H

#include <pthread.h>
#include <stdalign.h>

#include "hearth/base/buffer.h"
#include "hearth/proxy/cache/fills.h"
#include "hearth/proxy/cache/misses.h"

enum {
    CACHE_LINE_SIZE = 64,
    MOST_PARTS = 64,
    NOTES_PER_BATCH = 32
};

struct cache_part {
    alignas(CACHE_LINE_SIZE) _Atomic bool locked;
    struct tier *tier;
    /* As of the last unlock. */
    alignas(CACHE_LINE_SIZE) _Atomic size_t memory;
    _Atomic bool can_shrink;
    _Atomic bool has_work;
    struct misses misses;
    struct fills fills;
};

struct note_batch {
    size_t count;
    struct tier_note notes[NOTES_PER_BATCH];
};

/* One worker's way into the cache. Only that worker uses it. */
struct cache_access {
    alignas(CACHE_LINE_SIZE) _Atomic uint64_t reading;
    alignas(CACHE_LINE_SIZE) struct cache *cache;
    size_t index;
    bool is_alone;
    struct cache_part *held;    /* the part that it has locked, or NULL */
    struct note_batch *batches; /* for each part */
    struct buffer copies;       /* of the replies of its latest hits */
    size_t next_to_work;
};

struct cache {
    struct cache_part *parts;
    size_t part_count; /* a power of two */
    struct cache_access *accesses;
    size_t access_count;
    _Atomic size_t maxmemory;
    /*
     * When a write to unknown keys, or a change of ACLs or settings, was last acknowledged. Hits
     * need a fence sent after it, and what the upstream answered before it is forgotten.
     */
    _Atomic uint64_t barrier;

    alignas(CACHE_LINE_SIZE) _Atomic size_t memory; /* of all parts */
    pthread_mutex_t scopes_lock;                    /* taken before any part's */
    struct list scopes;
};

/* From bits of the hash that no table within a part goes by. */
static inline size_t parts_index(const struct cache *cache, uint64_t hash)
{
    return (size_t)(hash >> 44) & (cache->part_count - 1);
}

/* The slow paths, for when there are several workers. */
void parts_take_lock(struct cache_access *access, struct cache_part *part);
void parts_release_lock(struct cache_access *access);
void parts_await_writer(struct cache_access *access, size_t index);

static inline struct cache_part *parts_lock(struct cache_access *access, size_t index)
{
    access->held = &access->cache->parts[index];
    if (!access->is_alone)
        parts_take_lock(access, access->held);
    return access->held;
}

static inline void parts_unlock(struct cache_access *access)
{
    if (!access->is_alone)
        parts_release_lock(access);
    access->held = NULL;
}

static inline const struct cache_part *parts_begin_reading(struct cache_access *access,
                                                           size_t index)
{
    atomic_store(&access->reading, UINT64_C(1) << index);
    if (access->cache->parts[index].locked)
        parts_await_writer(access, index);
    return &access->cache->parts[index];
}

static inline void parts_end_reading(struct cache_access *access)
{
    atomic_store_explicit(&access->reading, 0, memory_order_release);
}

/* Before `size` bytes are stored in this part: takes room from others, if they have more than it.
 */
void parts_make_room(struct cache_access *access, size_t index, size_t size, uint64_t now);
/* Whether any part could give up something. */
bool parts_can_shrink(const struct cache *cache);

#endif
