/*
 * What the adaptive policy remembers of replies that it does not hold: for each, four bytes with
 * a tag from its identity and its 20 bits of usage. Zeroed, it is empty.
 */
#ifndef HEARTH_TIER_GHOSTS_H
#define HEARTH_TIER_GHOSTS_H

#include <stdint.h>

#include "hearth/tier/array.h"
#include "hearth/tier/entry.h"

enum {
    GHOSTS_PER_BUCKET = 8
};

/* Zero is a vacant place. */
struct ghost_bucket {
    uint32_t ghosts[GHOSTS_PER_BUCKET];
};

struct ghosts {
    struct array buckets;
};

/* There must be at least one bucket. */
static inline struct ghost_bucket *ghosts_bucket(const struct ghosts *ghosts, uint64_t identity)
{
    return array_at(&ghosts->buckets, array_place(&ghosts->buckets, identity),
                    sizeof(struct ghost_bucket));
}

static inline uint32_t ghost_make(uint64_t identity, uint32_t usage)
{
    uint32_t tag = (uint32_t)(identity >> 32) & ~(uint32_t)ENTRY_USAGE_MASK;
    return (tag ? tag : ENTRY_USAGE_MASK + 1) | usage;
}

static inline uint32_t ghost_usage(uint32_t ghost)
{
    return ghost & ENTRY_USAGE_MASK;
}

/* NULL if there is none. About one search in 500 finds another's. */
static inline uint32_t *ghosts_find(const struct ghosts *ghosts, uint64_t identity)
{
    if (ghosts->buckets.length == 0)
        return NULL;
    struct ghost_bucket *bucket = ghosts_bucket(ghosts, identity);
    uint32_t tag = ghost_make(identity, 0);
    for (size_t i = 0; i < GHOSTS_PER_BUCKET; i++)
        if ((bucket->ghosts[i] ^ tag) <= ENTRY_USAGE_MASK)
            return &bucket->ghosts[i];
    return NULL;
}

#endif
