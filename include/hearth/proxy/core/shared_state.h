/*
 * The little that workers share: the marks that writes leave for each other, and the roster of
 * clients. The daemon owns it, and it outlives the workers. Safe to use from any thread.
 */
#ifndef HEARTH_PROXY_CORE_SHARED_STATE_H
#define HEARTH_PROXY_CORE_SHARED_STATE_H

#include <stdatomic.h>

#include "hearth/proxy/core/registry.h"

struct commons {
    size_t workers;
    struct roster *roster;
    /* By key hash, advanced by each write. NULL with one worker, which just forgets the key. */
    _Atomic uint32_t *stamps;
    /* Advanced by a change that may touch any key and that no feed announces in time. */
    _Atomic uint64_t generation;
    /* When a write to unknown keys was last acknowledged. Hits need a fence sent after it. */
    _Atomic uint64_t barrier;
    /* The end of a CLIENT PAUSE sent through Hearth. */
    _Atomic uint64_t paused_until;
    _Atomic size_t private_connections;
    _Atomic size_t client_memory;
    _Atomic bool has_spokesman; /* the first worker, which logs the upstream's news for all */
};

enum {
    COMMONS_STAMP_BITS = 20
};

struct commons *commons_create(size_t workers);
void commons_destroy(struct commons *commons);

static inline uint32_t commons_stamp(const struct commons *commons, uint64_t hash)
{
    return commons->stamps ? commons->stamps[hash >> (64 - COMMONS_STAMP_BITS)] : 0;
}

static inline void commons_advance_stamp(struct commons *commons, uint64_t hash)
{
    if (commons->stamps)
        commons->stamps[hash >> (64 - COMMONS_STAMP_BITS)]++;
}

#endif
