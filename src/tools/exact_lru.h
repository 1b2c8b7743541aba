/* A textbook LRU cache of key hashes, as a yardstick for the tier's sampled policies. */
#ifndef HEARTH_TOOLS_EXACT_LRU_H
#define HEARTH_TOOLS_EXACT_LRU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct exact_lru *exact_lru_create(size_t capacity);
void exact_lru_destroy(struct exact_lru *lru);

/* True for a hit. A miss is stored. */
bool exact_lru_access(struct exact_lru *lru, uint64_t hash);

#endif
