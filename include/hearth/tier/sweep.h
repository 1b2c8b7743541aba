/*
 * Reclaims what nobody asks for again: keys past their deadline, and, with a cursor that goes
 * round the table, those that are dead or too old. Zeroed but for its clock, it is ready.
 *
 * The budgets are Redis's, but a slow cycle spends its own in slices between loop turns.
 */
#ifndef HEARTH_TIER_SWEEP_H
#define HEARTH_TIER_SWEEP_H

#include "hearth/tier/keyspace.h"

struct sweep {
    uint64_t (*clock)(void);
    size_t cursor;
    size_t buckets_owed; /* by the cursor, to finish its round on time */
    size_t variant_buckets_owed;
    uint64_t budget; /* what is left of the slow cycle's */
    uint64_t next_fast_cycle;
    bool expiring; /* there may be more keys past their deadline */
};

void sweep_start_cycle(struct sweep *sweep, struct keyspace *keyspace, unsigned hz);
/* Runs a slice of the slow cycle, or a fast cycle if that has run out of time. */
void sweep_continue(struct sweep *sweep, struct keyspace *keyspace);
bool sweep_is_pending(const struct sweep *sweep, const struct keyspace *keyspace);

/* Moves the cursor on by a few buckets. */
void sweep_advance(struct sweep *sweep, struct keyspace *keyspace, uint64_t now);

#endif
