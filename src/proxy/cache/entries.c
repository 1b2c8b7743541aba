#include "hearth/proxy/cache/entries.h"

#include "hearth/base/assert.h"

/* About what an entry takes beyond its bytes, with the allocator's rounding. */
#define ROOM_FOR(bytes) ((bytes) + (bytes) / 4 + 128)
#define LARGEST_KEPT_COPIES (2 * MEBIBYTE)

static void clear_copies(struct cache_access *access)
{
    if (access->copies.capacity > LARGEST_KEPT_COPIES)
        buffer_free(&access->copies);
    buffer_clear(&access->copies);
}

/* Appends the reply of a hit to the worker's copies. */
static inline enum tier_result peek(struct cache_access *access, const struct cache_scope *scope,
                                    struct tier_query *query, uint64_t now, struct tier_hit *hit)
{
    size_t index = parts_index(access->cache, query->hash);
    struct note_batch *batch = &access->batches[index];
    struct tier_note *note = &batch->notes[batch->count];
    const struct cache_part *part = parts_begin_reading(access, index);
    query->scope = scope->numbers[index];
    enum tier_result result = tier_peek(part->tier, query, now, hit, note);
    if (result == TIER_HIT)
        buffer_append(&access->copies, hit->reply);
    parts_end_reading(access);

    batch->count += note->worth != NOTE_NEEDLESS;
    if (note->worth == NOTE_URGENT || batch->count == NOTES_PER_BATCH) {
        parts_lock(access, index);
        parts_unlock(access);
    }
    return result;
}

enum tier_result entries_probe(struct cache_access *access, const struct cache_scope *scope,
                               struct tier_query *query, uint64_t now, struct tier_hit *hit)
{
    if (access->is_alone) {
        bool is_probe = query->is_probe;
        query->scope = scope->numbers[0];
        query->is_probe = true;
        enum tier_result result = tier_lookup(access->cache->parts[0].tier, query, now, hit);
        query->is_probe = is_probe;
        return result;
    }
    clear_copies(access);
    enum tier_result result = peek(access, scope, query, now, hit);
    hit->reply = buffer_slice(&access->copies);
    return result;
}

/* All at once, since a barrier between them would make each wait for the last one's memory. */
void entries_prefetch(struct cache_access *access, const uint64_t *hashes, size_t count)
{
    const struct cache *cache = access->cache;
    if (access->is_alone) {
        tier_prefetch(cache->parts[0].tier, hashes, count);
        return;
    }
    if (count < 2)
        return;
    uint64_t parts = 0;
    for (size_t i = 0; i < count; i++)
        parts |= UINT64_C(1) << parts_index(cache, hashes[i]);
    atomic_store(&access->reading, parts);
    for (size_t i = 0; i < count; i++) {
        const struct cache_part *part = &cache->parts[parts_index(cache, hashes[i])];
        if (!part->locked)
            tier_prefetch(part->tier, &hashes[i], 1);
    }
    parts_end_reading(access);
}

void entries_begin_run(struct cache_access *access)
{
    clear_copies(access);
}

bool entries_probe_in_run(struct cache_access *access, const struct cache_scope *scope,
                          struct tier_query *query, uint64_t now, struct slice *reply)
{
    struct tier_hit hit;
    enum tier_result result;
    query->is_probe = true;
    if (access->is_alone) {
        query->scope = scope->numbers[0];
        result = tier_lookup(access->cache->parts[0].tier, query, now, &hit);
    } else {
        result = peek(access, scope, query, now, &hit);
    }
    if (result == TIER_HIT)
        *reply = hit.reply;
    return result == TIER_HIT;
}

void entries_end_run(struct cache_access *access, struct slice *replies, size_t count)
{
    for (size_t i = 0, offset = 0; !access->is_alone && i < count; offset += replies[i++].length)
        replies[i].data = access->copies.data + offset;
}

void entries_lock(struct cache_access *access, struct cache_scope *scope, struct tier_query *query)
{
    size_t index = parts_index(access->cache, query->hash);
    struct cache_part *part = parts_lock(access, index);
    if (scope->numbers[index] == TIER_NO_SCOPE && !scope->closed)
        scope->numbers[index] = tier_open_scope(part->tier);
    query->scope = scope->numbers[index];
}

enum tier_result entries_find_or_lock(struct cache_access *access, struct cache_scope *scope,
                                      struct tier_query *query, uint64_t now, struct tier_hit *hit)
{
    if (!access->is_alone && entries_probe(access, scope, query, now, hit) == TIER_HIT)
        return TIER_HIT;
    entries_lock(access, scope, query);
    enum tier_result result = tier_lookup(access->held->tier, query, now, hit);
    if (result != TIER_HIT)
        return result;
    if (!access->is_alone) {
        buffer_append(&access->copies, hit->reply);
        hit->reply = buffer_slice(&access->copies);
    }
    parts_unlock(access);
    return result;
}

struct fill *entries_find_fill(struct cache_access *access, const struct tier_query *query)
{
    return fills_find(&access->held->fills, query);
}

bool entries_want(struct cache_access *access, const struct tier_query *query, uint64_t now)
{
    struct cache_part *part = access->held;
    if (part->fills.count >= FILL_LIMIT || query->scope == TIER_NO_SCOPE)
        return false;
    return tier_wants(part->tier, query, now) ||
           (!access->is_alone && !part->can_shrink && parts_can_shrink(access->cache));
}

unsigned entries_count_miss(struct cache_access *access, uint64_t hash)
{
    return misses_add(&access->held->misses, hash);
}

void entries_begin_fill(struct cache_access *access, struct fill *fill)
{
    fills_add(&access->held->fills, fill);
    if (fill->query.scope == TIER_NO_SCOPE)
        fills_remove(&access->held->fills, fill);
}

void entries_unlock(struct cache_access *access)
{
    parts_unlock(access);
}

enum store_result entries_store(struct cache_access *access, struct fill *fill, uint8_t command,
                                struct slice reply, uint64_t deadline)
{
    struct tier_query query = fill->query;
    query.command = command;
    uint64_t now = clock_now();
    size_t index = parts_index(access->cache, query.hash);
    if (fill->alive)
        parts_make_room(access, index,
                        ROOM_FOR(query.key.length + query.arguments.length + reply.length), now);
    struct cache_part *part = parts_lock(access, index);
    enum store_result result = STORE_OVERTAKEN;
    if (fill->alive && deadline > now) {
        ASSERT(query.scope != TIER_NO_SCOPE);
        result = tier_store(part->tier, &query, reply, deadline, now) ? STORE_DONE : STORE_DECLINED;
    } else {
        tier_note_wasted_fill(part->tier, query.hash);
    }
    fills_remove(&part->fills, fill);
    parts_unlock(access);
    return result;
}

void entries_abandon(struct cache_access *access, struct fill *fill)
{
    struct cache_part *part = parts_lock(access, parts_index(access->cache, fill->query.hash));
    tier_note_wasted_fill(part->tier, fill->query.hash);
    fills_remove(&part->fills, fill);
    parts_unlock(access);
}
