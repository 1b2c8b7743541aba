/*
 * The keys that have a deadline, in an array in heap order: the first is the next to expire, and
 * any index is a fair sample. It does not own the keys. Zeroed, it is empty.
 */
#ifndef HEARTH_TIER_EXPIRES_H
#define HEARTH_TIER_EXPIRES_H

#include "hearth/base/clock.h"
#include "hearth/tier/array.h"
#include "hearth/tier/entry.h"

struct expiry {
    uint64_t deadline;
    struct entry *key;
};

struct expires {
    struct array heap;
};

static inline size_t expires_count(const struct expires *expires)
{
    return expires->heap.length;
}

static inline struct expiry *expires_at(const struct expires *expires, size_t index)
{
    return array_at(&expires->heap, index, sizeof(struct expiry));
}

static inline uint64_t expires_deadline(const struct expires *expires, const struct entry *key)
{
    return key->position ? expires_at(expires, (size_t)key->position - 1)->deadline : NEVER;
}

static inline bool expires_any_due(const struct expires *expires, uint64_t now)
{
    return expires_count(expires) && expires_at(expires, 0)->deadline <= now;
}

/* Asks the top of the heap first, which is in the processor's cache and usually settles it. */
static inline bool expires_is_due(const struct expires *expires, const struct entry *key,
                                  uint64_t now)
{
    return key->position && expires_any_due(expires, now) && expires_deadline(expires, key) <= now;
}

/* Adds, moves or, given NEVER, removes the key. */
void expires_set(struct expires *expires, struct entry *key, uint64_t deadline);

#endif
