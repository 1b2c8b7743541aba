/*
 * Brings the tier down to a size: first by freeing what is of no use anyway, then by evicting the
 * best candidate among samples, one reply at a time.
 */
#ifndef HEARTH_TIER_EVICTION_H
#define HEARTH_TIER_EVICTION_H

#include "hearth/tier/sweep.h"

enum eviction_result {
    EVICTION_DONE,
    EVICTION_OUT_OF_TIME,
    EVICTION_NO_CANDIDATE
};

struct eviction_goal {
    size_t memory;
    size_t keys;
    uint64_t time_limit;
    struct holding spared; /* the reply that needs the room, if any */
};

/* How long one run may take at this maxmemory-eviction-tenacity. */
uint64_t eviction_time_limit(unsigned tenacity);

bool eviction_has_candidates(const struct keyspace *keyspace);

enum eviction_result eviction_run(struct keyspace *keyspace, struct sweep *sweep,
                                  const struct eviction_goal *goal, uint64_t now);

#endif
