/* What the admin port may learn of a keyspace. Nothing here changes it or counts as an access. */
#ifndef HEARTH_TIER_INSPECTION_H
#define HEARTH_TIER_INSPECTION_H

#include "hearth/tier/keyspace.h"

/* Sums up a name over all its scopes. False if it is held in none. */
bool inspection_key(const struct keyspace *keyspace, struct slice key, uint64_t now,
                    struct tier_key_report *report);

struct tier_statistics inspection_statistics(const struct keyspace *keyspace, uint64_t now);

#endif
