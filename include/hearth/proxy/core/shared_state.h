/*
 * The little that workers share: the marks that writes leave for each other, and the registry of
 * clients. The daemon owns it, and it outlives the workers. Safe to use from any thread.
 */
#ifndef HEARTH_PROXY_CORE_SHARED_STATE_H
#define HEARTH_PROXY_CORE_SHARED_STATE_H

#include <stdatomic.h>

#include "hearth/proxy/core/registry.h"

struct shared_state {
    size_t workers;
    struct registry *registry;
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
    SHARED_STAMP_BITS = 20
};

struct shared_state *shared_state_create(size_t workers);
void shared_state_destroy(struct shared_state *shared);

static inline uint32_t shared_state_stamp(const struct shared_state *shared, uint64_t hash)
{
    return shared->stamps ? shared->stamps[hash >> (64 - SHARED_STAMP_BITS)] : 0;
}

static inline void shared_state_advance_stamp(struct shared_state *shared, uint64_t hash)
{
    if (shared->stamps)
        shared->stamps[hash >> (64 - SHARED_STAMP_BITS)]++;
}

#endif
