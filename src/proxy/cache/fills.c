#include "hearth/proxy/cache/fills.h"

void fills_add(struct fills *fills, struct fill *fill)
{
    struct fill **bucket = &fills->buckets[fill->query.hash % FILL_BUCKETS];
    fill->next = *bucket;
    list_init(&fill->joiners);
    atomic_store_explicit(&fill->alive, true, memory_order_relaxed);
    *bucket = fill;
    list_append(&fills->all, &fill->place);
    fills->count++;
}

void fills_remove(struct fills *fills, struct fill *fill)
{
    if (!fill->alive)
        return;
    struct fill **at = &fills->buckets[fill->query.hash % FILL_BUCKETS];
    while (*at != fill)
        at = &(*at)->next;
    *at = fill->next;
    atomic_store_explicit(&fill->alive, false, memory_order_relaxed);
    list_remove(&fill->place);
    fills->count--;
}

struct fill *fills_find(const struct fills *fills, const struct tier_query *query)
{
    for (struct fill *fill = fills->buckets[query->hash % FILL_BUCKETS]; fill; fill = fill->next) {
        const struct tier_query *other = &fill->query;
        if (other->hash == query->hash && other->scope == query->scope &&
            other->command == query->command && slice_equal(other->arguments, query->arguments) &&
            slice_equal(other->key, query->key))
            return fill;
    }
    return NULL;
}

void fills_kill(struct fills *fills, uint64_t hash)
{
    if (fills->count == 0)
        return;
    for (struct fill *fill = fills->buckets[hash % FILL_BUCKETS]; fill; fill = fill->next)
        if (fill->query.hash == hash)
            fills_remove(fills, fill);
}

void fills_kill_scope(struct fills *fills, uint16_t scope)
{
    LIST_EACH(fill, &fills->all, struct fill, place)
        if (fill->query.scope == scope)
            fills_remove(fills, fill);
}
