#include "hearth/proxy/cache/parts.h"

#include <sched.h>
#include <time.h>

#include "hearth/base/assert.h"

enum {
    SPINS = 2000,
    YIELDS = 200,
    /* A part evicts its own replies while it has all but this share of the average. */
    TOLERATED_SHORTFALL = 16
};

/* A lock is mostly held for less than a system call takes, but its holder may have lost its core.
 */
static void back_off(unsigned *tries)
{
    if (++*tries > SPINS + YIELDS)
        nanosleep(&(struct timespec){.tv_nsec = 50 * MICROSECOND}, NULL);
    else if (*tries > SPINS)
        sched_yield();
}

static void apply_notes(struct cache_part *part, struct note_batch *batch)
{
    uint64_t now = batch->count ? clock_now() : 0;
    for (size_t i = 0; i < batch->count; i++)
        tier_apply_note(part->tier, &batch->notes[i], now);
    batch->count = 0;
}

void parts_take_lock(struct cache_access *access, struct cache_part *part)
{
    struct cache *cache = access->cache;
    size_t index = (size_t)(part - cache->parts);
    unsigned tries = 0;
    ASSERT(atomic_load_explicit(&access->reading, memory_order_relaxed) == 0);
    while (part->locked || atomic_exchange(&part->locked, true))
        back_off(&tries);
    for (size_t i = 0; i < cache->access_count; i++)
        while (cache->accesses[i].reading & (UINT64_C(1) << index))
            back_off(&tries);
    tier_set_memory_elsewhere(part->tier, cache->memory - part->memory);
    apply_notes(part, &access->batches[index]);
}

void parts_release_lock(struct cache_access *access)
{
    struct cache_part *part = access->held;
    size_t memory = tier_memory(part->tier);
    if (memory != part->memory)
        access->cache->memory += memory - part->memory; /* wraps round when it is a fall */
    atomic_store_explicit(&part->memory, memory, memory_order_relaxed);
    atomic_store_explicit(&part->can_shrink, tier_can_shrink(part->tier), memory_order_relaxed);
    atomic_store_explicit(&part->has_work, tier_has_work(part->tier), memory_order_relaxed);
    atomic_store_explicit(&part->locked, false, memory_order_release);
}

void parts_await_writer(struct cache_access *access, size_t index)
{
    const struct cache_part *part = &access->cache->parts[index];
    unsigned tries = 0;
    do {
        parts_end_reading(access);
        while (part->locked)
            back_off(&tries);
        atomic_store(&access->reading, UINT64_C(1) << index);
    } while (part->locked);
}

/* NULL if none can shrink. */
static const struct cache_part *find_fullest(const struct cache *cache)
{
    const struct cache_part *fullest = NULL;
    for (const struct cache_part *part = cache->parts; part < cache->parts + cache->part_count;
         part++)
        if (part->can_shrink && (!fullest || part->memory > fullest->memory))
            fullest = part;
    return fullest;
}

bool parts_can_shrink(const struct cache *cache)
{
    return find_fullest(cache) != NULL;
}

void parts_make_room(struct cache_access *access, size_t index, size_t size, uint64_t now)
{
    struct cache *cache = access->cache;
    const struct cache_part *own = &cache->parts[index];
    size_t limit = cache->maxmemory;
    size_t average = limit / cache->part_count;
    size_t slack = average / TOLERATED_SHORTFALL;
    if (access->is_alone || size >= limit)
        return;
    for (size_t freed = 0, rounds = 0; freed < size && rounds < 4 * cache->part_count; rounds++) {
        size_t memory = cache->memory;
        if (memory + size <= limit ||
            (own->can_shrink && size <= slack && own->memory + slack >= average))
            return;
        const struct cache_part *fullest = find_fullest(cache);
        if (!fullest)
            return;
        size_t wanted = memory + size - limit < size ? memory + size - limit : size;
        struct tier *tier = parts_lock(access, (size_t)(fullest - cache->parts))->tier;
        size_t before = tier_memory(tier);
        tier_shrink(tier, wanted < average / 2 ? wanted : average / 2, now);
        freed += before > tier_memory(tier) ? before - tier_memory(tier) : 0;
        parts_unlock(access);
    }
}
