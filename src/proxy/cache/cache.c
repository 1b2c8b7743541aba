#include "hearth/proxy/cache/cache.h"

#include "hearth/resp/command.h"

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

static void raise_barrier(struct stamps *stamps)
{
    uint64_t now = clock_now();
    uint64_t barrier = stamps->barrier;
    while (barrier < now && !atomic_compare_exchange_weak(&stamps->barrier, &barrier, now))
        continue;
}

size_t cache_settle_write(struct cache *cache, const struct write_set *set, bool refused)
{
    size_t dropped = 0;
    for (size_t i = 0; i < set->count; i++) {
        uint64_t hash = write_set_at(set, i);
        stamps_advance(cache->stamps, hash);
        dropped += cache_forget(cache, hash);
    }
    /* A user who may not flush must not be able to empty the tier by trying. */
    if (!refused && (set->flags & COMMAND_DROPS_TIER))
        cache->stamps->generation++;
    if (!refused && (set->flags & COMMAND_HIDES_KEYS))
        raise_barrier(cache->stamps);
    return dropped;
}
