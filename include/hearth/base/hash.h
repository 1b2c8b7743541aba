/* Key hashing, keyed with a secret of the process so that clients cannot choose collisions. */
#ifndef HEARTH_BASE_HASH_H
#define HEARTH_BASE_HASH_H

#include "hearth/base/slice.h"

/* Call one of these before any thread hashes. A fixed seed makes a run repeatable. */
void hash_seed_randomly(void);
void hash_seed(uint64_t seed);

uint64_t hash_bytes(struct slice bytes);

#endif
