/*
 * Remembers keys whose fills were wasted, in a small table where a newcomer takes its slot from
 * whoever had it. Such a key must miss a few times with no write between before it is filled
 * again. A zeroed table has no slots, and remembers nothing.
 */
#ifndef HEARTH_TIER_CHURN_H
#define HEARTH_TIER_CHURN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct churn {
    struct churn_slot *slots;
    size_t mask;
    size_t memory;
};

/* Takes a five-hundredth of `maxmemory` at most. */
void churn_allocate(struct churn *churn, size_t maxmemory);
void churn_free(struct churn *churn);

void churn_prefetch(const struct churn *churn, uint64_t hash);
void churn_note_waste(struct churn *churn, uint64_t hash);
/* A fill was repaid with a hit, which clears the key's record. */
void churn_note_use(struct churn *churn, uint64_t hash);
void churn_note_write(struct churn *churn, uint64_t hash);
/* Counts a miss. True if the key may be filled. */
bool churn_allows_fill(struct churn *churn, uint64_t hash);

#endif
