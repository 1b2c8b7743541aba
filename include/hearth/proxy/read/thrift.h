/*
 * Spends on the upstream only what its account allows, and credits it with the hits. Owns nothing.
 */
#ifndef HEARTH_PROXY_READ_THRIFT_H
#define HEARTH_PROXY_READ_THRIFT_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/touch.h"

/* With the key's part locked: whether the reply is likely to repay a fill. Counts it if not. */
bool thrift_allows_fill(const struct job *job, struct scope *scope, const struct tier_query *query);

/* For each key of a hit, with `thrift_note_batch` once for any number of them. */
static inline void thrift_note_hit(struct scope *scope, struct slice key, size_t bytes)
{
    tally_key(&scope->node->tally, TRAFFIC_HITS, key);
    tally_add(&scope->node->tally, TRAFFIC_HIT_BYTES, bytes);
}

static inline void thrift_note_batch(struct scope *scope)
{
    tally_turn(&scope->node->tally, TRAFFIC_TURNS, scope->proxy->turn);
}

#endif
