/*
 * What each eviction policy records about a reply, and how it ranks replies for eviction. It also
 * keeps the pool of the best candidates seen so far, which it does not own.
 */
#ifndef HEARTH_TIER_POLICY_H
#define HEARTH_TIER_POLICY_H

#include "hearth/tier/adaptive.h"
#include "hearth/tier/family.h"
#include "hearth/tier/tier.h"

enum {
    POLICY_POOL_SIZE = 16
};

struct candidate {
    struct holding holding;
    double score;
};

struct policy {
    const struct tier_settings *settings;
    struct random random;
    struct adaptive adaptive;
    struct candidate pool[POLICY_POOL_SIZE]; /* highest score first */
    size_t pool_count;
};

static inline bool policy_is_volatile(enum eviction_policy policy)
{
    return policy == POLICY_VOLATILE_LRU || policy == POLICY_VOLATILE_LFU ||
           policy == POLICY_VOLATILE_RANDOM || policy == POLICY_VOLATILE_TTL;
}

static inline bool policy_is_lfu(enum eviction_policy policy)
{
    return policy == POLICY_ALLKEYS_LFU || policy == POLICY_VOLATILE_LFU;
}

static inline bool policy_is_random(enum eviction_policy policy)
{
    return policy == POLICY_ALLKEYS_RANDOM || policy == POLICY_VOLATILE_RANDOM;
}

void policy_note_hit(struct policy *policy, struct holding holding, uint64_t now);
void policy_note_miss(struct policy *policy, const struct tier_query *query);
void policy_note_store(struct policy *policy, const struct tier_query *query, struct entry *reply);
/* A key or a variant is leaving the tier. `hash` is the key's. */
void policy_note_removal(struct policy *policy, struct holding holding, uint64_t hash);

/* Whether the adaptive policy would evict something to keep this reply. */
bool policy_wants(struct policy *policy, const struct tier_query *query);

/* The higher, the sooner it should go. */
double policy_score(struct policy *policy, const struct entry *reply, uint64_t deadline,
                    uint64_t now);
/* Keeps the candidate if it is among the best. */
void policy_offer(struct policy *policy, struct candidate candidate);

/* What OBJECT FREQ shows. */
unsigned policy_frequency(const struct policy *policy, const struct entry *reply, uint64_t now);

#endif
