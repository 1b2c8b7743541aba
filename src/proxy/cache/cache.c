#include "hearth/proxy/cache/cache.h"

#include "hearth/base/glob.h"
#include "hearth/base/hash.h"
#include "hearth/resp/command.h"

/* Each part has tables of its own, which must stay small beside its replies. */
#define SMALLEST_PART (256 * KIBIBYTE)
enum {
    PARTS_PER_WORKER = 4
};

static size_t choose_part_count(size_t maxmemory, size_t workers)
{
    size_t count = 1;
    while (workers > 1 && count < PARTS_PER_WORKER * workers && count < MOST_PARTS &&
           (!maxmemory || maxmemory / (2 * count) >= SMALLEST_PART))
        count *= 2;
    return count;
}

struct cache *cache_create(const struct tier_settings *settings, size_t workers, uint64_t seed)
{
    struct cache *cache = memory_aligned(alignof(struct cache), sizeof *cache);
    cache->part_count = choose_part_count(settings->maxmemory, workers);
    cache->parts =
        memory_aligned(alignof(struct cache_part), cache->part_count * sizeof *cache->parts);
    for (size_t i = 0; i < cache->part_count; i++) {
        cache->parts[i].tier = tier_create(settings, clock_now, seed + i);
        cache->parts[i].misses.count = MISS_SLOTS / cache->part_count;
        list_init(&cache->parts[i].fills.all);
    }
    cache->access_count = workers;
    cache->accesses =
        memory_aligned(alignof(struct cache_access), workers * sizeof *cache->accesses);
    for (size_t i = 0; i < workers; i++)
        cache->accesses[i] = (struct cache_access){
            .cache = cache,
            .index = i,
            .is_alone = workers == 1,
            .batches = memory_zeroed(cache->part_count, sizeof(struct note_batch))};
    pthread_mutex_init(&cache->scopes_lock, NULL);
    list_init(&cache->scopes);
    cache_configure(&cache->accesses[0], settings);
    return cache;
}

void cache_destroy(struct cache *cache)
{
    for (size_t i = 0; i < cache->part_count; i++) {
        tier_destroy(cache->parts[i].tier);
        free(cache->parts[i].misses.slots);
    }
    for (size_t i = 0; i < cache->access_count; i++) {
        free(cache->accesses[i].batches);
        buffer_free(&cache->accesses[i].copies);
    }
    pthread_mutex_destroy(&cache->scopes_lock);
    free(cache->accesses);
    free(cache->parts);
    free(cache);
}

void cache_configure(struct cache_access *access, const struct tier_settings *settings)
{
    struct tier_settings each = *settings;
    each.parts = (unsigned)access->cache->part_count;
    access->cache->maxmemory = settings->maxmemory;
    for (size_t i = 0; i < each.parts; i++) {
        tier_configure(parts_lock(access, i)->tier, &each);
        parts_unlock(access);
    }
}

/* When the whole is over the limit, no part is to give up more than what is above its own share. */
static struct tier *lock_for_upkeep(struct cache_access *access, size_t index)
{
    const struct cache *cache = access->cache;
    struct cache_part *part = parts_lock(access, index);
    size_t others_share = cache->maxmemory - cache->maxmemory / cache->part_count;
    if (cache->memory - part->memory > others_share)
        tier_set_memory_elsewhere(part->tier, others_share);
    return part->tier;
}

void cache_sweep(struct cache_access *access, unsigned hz)
{
    const struct cache *cache = access->cache;
    for (size_t i = 0; i < cache->part_count; i++) {
        bool is_own = i % cache->access_count == access->index;
        if (!is_own && access->batches[i].count == 0)
            continue;
        struct tier *tier = lock_for_upkeep(access, i);
        if (is_own)
            tier_sweep(tier, hz);
        parts_unlock(access);
    }
}

bool cache_work(struct cache_access *access)
{
    const struct cache *cache = access->cache;
    if (access->is_alone)
        return tier_work(cache->parts[0].tier);
    bool busy = false;
    for (size_t i = access->index; i < cache->part_count; i += cache->access_count) {
        if (!atomic_load_explicit(&cache->parts[i].has_work, memory_order_relaxed))
            continue;
        busy |= tier_work(lock_for_upkeep(access, i));
        parts_unlock(access);
    }
    return busy;
}

enum tier_forgotten cache_forget(struct cache_access *access, uint64_t hash)
{
    struct cache_part *part = parts_lock(access, parts_index(access->cache, hash));
    fills_kill(&part->fills, hash);
    enum tier_forgotten forgotten = tier_forget(part->tier, hash);
    /* A key that has earned a fill need not earn it again. The tier remembers if it was wasted. */
    if (forgotten == FORGOT_NOTHING)
        misses_reset(&part->misses, hash);
    parts_unlock(access);
    return forgotten;
}

size_t cache_forget_all(struct cache_access *access, const struct write_set *set)
{
    size_t dropped = 0;
    for (size_t i = 0; i < set->count; i++)
        dropped += cache_forget(access, write_set_at(set, i)) != FORGOT_NOTHING;
    return dropped;
}

size_t cache_settle_write(struct cache_access *access, const struct write_set *set, bool refused,
                          uint64_t *flushed)
{
    size_t dropped = cache_forget_all(access, set);
    /* A user who may not flush must not be able to empty the tier by trying. */
    *flushed +=
        !refused && (set->flags & COMMAND_DROPS_TIER) ? cache_scopes_close(access, NULL) : 0;
    if (!refused && (set->flags & (COMMAND_HIDES_KEYS | COMMAND_DROPS_TIER | COMMAND_CONFIGURES)))
        clock_raise(&access->cache->barrier, clock_now());
    return dropped;
}

size_t cache_purge(struct cache_access *access, struct slice pattern, struct cache_cursor *cursor)
{
    struct cache_part *part = parts_lock(access, cursor->part);
    LIST_EACH(fill, &part->fills.all, struct fill, place)
        if (cursor->bucket == 0 && glob_match(pattern, fill->query.key))
            fills_remove(&part->fills, fill);
    size_t dropped = tier_purge(part->tier, pattern, &cursor->bucket);
    parts_unlock(access);
    cursor->done = cursor->bucket == 0 && ++cursor->part == access->cache->part_count;
    return dropped;
}

bool cache_inspect(struct cache_access *access, struct slice key, struct tier_key_report *report)
{
    struct cache_part *part = parts_lock(access, parts_index(access->cache, hash_bytes(key)));
    bool found = tier_inspect(part->tier, key, clock_now(), report);
    parts_unlock(access);
    return found;
}

static void add_statistics(struct tier_statistics *total, const struct tier_statistics *part)
{
#define ADD(name, help) total->name += part->name;
    TIER_COUNTERS(ADD)
#undef ADD
    if (part->keys_with_deadline > 0) {
        double before = (double)total->keys_with_deadline, added = (double)part->keys_with_deadline;
        double sum = (double)total->average_ttl * before + (double)part->average_ttl * added;
        total->average_ttl = (uint64_t)(sum / (before + added));
    }
    total->sweep_time += part->sweep_time;
    if (part->eviction_exceeded_time > total->eviction_exceeded_time)
        total->eviction_exceeded_time = part->eviction_exceeded_time;
    total->used_memory += part->used_memory;
    total->keys += part->keys;
    total->keys_with_deadline += part->keys_with_deadline;
}

struct tier_statistics cache_statistics(struct cache_access *access)
{
    struct tier_statistics total = {0};
    pthread_mutex_lock(&access->cache->scopes_lock);
    for (size_t i = 0; i < access->cache->part_count; i++) {
        const struct tier *tier = parts_lock(access, i)->tier;
        struct tier_statistics part = tier_statistics(tier);
        LIST_EACH(scope, &access->cache->scopes, struct cache_scope, place)
            part.keys -= scope->name.is_observed ? tier_count_keys(tier, scope->numbers[i]) : 0;
        parts_unlock(access);
        add_statistics(&total, &part);
    }
    pthread_mutex_unlock(&access->cache->scopes_lock);
    /* The parts were seen at different moments, and memory may have moved between them. */
    if (!access->is_alone)
        total.used_memory = access->cache->memory;
    return total;
}

void cache_reset_statistics(struct cache_access *access)
{
    for (size_t i = 0; i < access->cache->part_count; i++) {
        tier_reset_statistics(parts_lock(access, i)->tier);
        parts_unlock(access);
    }
}
