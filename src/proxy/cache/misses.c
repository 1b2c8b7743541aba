#include "hearth/proxy/cache/misses.h"

#include "hearth/base/memory.h"

/* A slot:  | bits of the hash: 13 | count: 3 | */
enum {
    COUNT_MASK = 7
};

static uint16_t tag_of(uint64_t hash)
{
    return (uint16_t)(hash >> 24) & (uint16_t)~COUNT_MASK;
}

unsigned misses_add(struct misses *misses, uint64_t hash)
{
    if (!misses->slots)
        misses->slots = memory_zeroed(misses->count, sizeof *misses->slots);
    uint16_t *slot = &misses->slots[hash & (misses->count - 1)];
    if ((*slot & ~COUNT_MASK) != tag_of(hash))
        *slot = tag_of(hash);
    if ((*slot & COUNT_MASK) < COUNT_MASK)
        ++*slot;
    return *slot & COUNT_MASK;
}

void misses_reset(struct misses *misses, uint64_t hash)
{
    uint16_t *slot = misses->slots ? &misses->slots[hash & (misses->count - 1)] : NULL;
    if (slot && (*slot & ~COUNT_MASK) == tag_of(hash))
        *slot = 0;
}
