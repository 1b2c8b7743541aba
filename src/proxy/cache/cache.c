#include "hearth/proxy/cache/cache.h"

#include "hearth/resp/command.h"

void write_set_add(struct write_set *set, uint64_t hash)
{
    if (set->count++ == 0)
        set->first = hash;
    else
        buffer_append(&set->others, (struct slice){(const char *)&hash, sizeof hash});
}

static uint64_t write_set_at(const struct write_set *set, size_t index)
{
    uint64_t hash = set->first;
    if (index > 0)
        memcpy(&hash, set->others.data + (index - 1) * sizeof hash, sizeof hash);
    return hash;
}

void write_set_merge(struct write_set *set, struct write_set *from)
{
    set->flags |= from->flags;
    for (size_t i = 0; i < from->count; i++)
        write_set_add(set, write_set_at(from, i));
    write_set_free(from);
}

void write_set_free(struct write_set *set)
{
    if (set->others.data)
        buffer_free(&set->others);
    *set = (struct write_set){0};
}

size_t cache_forget(struct cache *cache, uint64_t hash)
{
    fills_kill(&cache->fills, hash);
    return tier_forget(cache->tier, hash) ? 1 : 0;
}

size_t cache_forget_all(struct cache *cache, const struct write_set *set)
{
    size_t dropped = 0;
    for (size_t i = 0; i < set->count; i++)
        dropped += cache_forget(cache, write_set_at(set, i));
    return dropped;
}

size_t cache_close_scope(struct cache *cache, uint16_t scope)
{
    fills_kill_scope(&cache->fills, scope);
    return tier_close_scope(cache->tier, scope);
}

static void raise_barrier(struct shared_state *shared)
{
    uint64_t now = clock_now();
    uint64_t barrier = shared->barrier;
    while (barrier < now && !atomic_compare_exchange_weak(&shared->barrier, &barrier, now))
        continue;
}

size_t cache_settle_write(struct cache *cache, const struct write_set *set, bool refused)
{
    size_t dropped = 0;
    for (size_t i = 0; i < set->count; i++) {
        uint64_t hash = write_set_at(set, i);
        shared_state_advance_stamp(cache->shared, hash);
        dropped += cache_forget(cache, hash);
    }
    /* A user who may not flush must not be able to empty the tier by trying. */
    if (!refused && (set->flags & COMMAND_DROPS_TIER))
        cache->shared->generation++;
    if (!refused && (set->flags & COMMAND_HIDES_KEYS))
        raise_barrier(cache->shared);
    return dropped;
}
