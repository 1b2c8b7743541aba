/*
 * All that a tier holds, and the only code that adds to it or removes from it, so that the table,
 * the expires, the scopes' counts and the memory figure stay in step. A key is a name in a scope.
 */
#ifndef HEARTH_TIER_KEYSPACE_H
#define HEARTH_TIER_KEYSPACE_H

#include "hearth/tier/churn.h"
#include "hearth/tier/expires.h"
#include "hearth/tier/policy.h"
#include "hearth/tier/reclaim.h"
#include "hearth/tier/scopes.h"

enum drop_reason {
    DROP_EXPIRED,
    DROP_TOO_OLD,
    DROP_EVICTED,
    DROP_UNWANTED
};

struct keyspace {
    struct table keys;
    struct scopes scopes;
    struct expires expires;
    struct tier_settings settings;
    struct policy policy;
    struct churn churn;
    struct reclaim reclaim;
    struct list large_families;
    size_t family_count;
    size_t variant_count;
    size_t family_memory;
    size_t fixed_memory;
    size_t memory_elsewhere;
    struct tier_statistics counters;
};

void keyspace_init(struct keyspace *keyspace, const struct tier_settings *settings, uint64_t seed);
void keyspace_free(struct keyspace *keyspace);

/* All that counts against maxmemory, that of other tiers included. */
size_t keyspace_memory(const struct keyspace *keyspace);

static inline size_t keyspace_replies(const struct keyspace *keyspace)
{
    return keyspace->keys.count - keyspace->family_count + keyspace->variant_count;
}

/* A dead key is one whose scope has closed. */
static inline bool keyspace_is_dead(const struct keyspace *keyspace, const struct entry *key)
{
    return !keyspace->scopes.items[key->kind].open;
}

static inline bool keyspace_is_plain(const struct tier_query *query)
{
    return query->command == TIER_PLAIN_GET && query->arguments.length == 0;
}

struct entry *keyspace_find_variant(const struct entry *key, const struct tier_query *query);

/* Replaces any reply to the same query. A key keeps the earliest deadline it has been given. */
struct holding keyspace_add(struct keyspace *keyspace, const struct tier_query *query,
                            struct slice reply, uint64_t deadline, uint64_t now);
/* Removes what was just added, and its whole key if that is needed to get back to `memory`. */
void keyspace_undo_add(struct keyspace *keyspace, struct holding holding, size_t memory);

void keyspace_drop_key(struct keyspace *keyspace, struct entry *key, enum drop_reason reason);
/* Returns false if the key went too, having no other reply. */
bool keyspace_drop_reply(struct keyspace *keyspace, struct holding holding,
                         enum drop_reason reason);
/* If every key is dead, drops them all in constant time. */
void keyspace_drop_if_all_dead(struct keyspace *keyspace);

/* Takes the large families in turn. NULL if there is none. */
struct family *keyspace_next_large_family(struct keyspace *keyspace);

#endif
