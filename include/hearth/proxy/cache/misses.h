/*
 * Counts how often keys have missed since they were last written, in a table where a newcomer takes
 * its slot from whoever had it. It belongs to a part of the cache, and is used under its lock.
 */
#ifndef HEARTH_PROXY_CACHE_MISSES_H
#define HEARTH_PROXY_CACHE_MISSES_H

#include <stddef.h>
#include <stdint.h>

/* Over all parts. They take two bytes each, beside maxmemory, once any is used. */
enum {
    MISS_SLOTS = 1 << 18
};

struct misses {
    uint16_t *slots; /* NULL until needed */
    size_t count;    /* a power of two */
};

/* Returns how many there have been with this one, up to seven. */
unsigned misses_add(struct misses *misses, uint64_t hash);
void misses_reset(struct misses *misses, uint64_t hash);

#endif
