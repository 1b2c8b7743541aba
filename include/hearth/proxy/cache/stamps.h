/* The marks that writes leave for other workers' tiers. Safe to use from any thread. */
#ifndef HEARTH_PROXY_CACHE_STAMPS_H
#define HEARTH_PROXY_CACHE_STAMPS_H

#include <stdatomic.h>
#include <stdint.h>

struct stamps {
    /* By key hash, advanced by each write. NULL with one worker, which just forgets the key. */
    _Atomic uint32_t *by_hash;
    /* Advanced by a change that may touch any key and that no feed announces in time. */
    _Atomic uint64_t generation;
    /* When a write to unknown keys was last acknowledged. Hits need a fence sent after it. */
    _Atomic uint64_t barrier;
};

enum {
    STAMP_BITS = 20
};

static inline uint32_t stamps_read(const struct stamps *stamps, uint64_t hash)
{
    return stamps->by_hash ? stamps->by_hash[hash >> (64 - STAMP_BITS)] : 0;
}

static inline void stamps_advance(struct stamps *stamps, uint64_t hash)
{
    if (stamps->by_hash)
        stamps->by_hash[hash >> (64 - STAMP_BITS)]++;
}

#endif
