/*
 * A miss that is worth keeping. The read goes upstream behind a PTTL for each key, and the reply
 * is stored unless something has killed the fill meanwhile. A fetch frees itself.
 */
#ifndef HEARTH_PROXY_READ_FETCH_H
#define HEARTH_PROXY_READ_FETCH_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/scope.h"

/* The name under which a single-key read's reply is stored. */
struct tier_query fetch_query(const struct job *job, const struct scope *scope);
/*
 * The name for one key of an MGET. That is GET's own, unless the key holds another type: then
 * MGET says nil where GET gives an error.
 */
struct tier_query fetch_mget_query(const struct scope *scope, struct slice key, bool other_type);

/* Has the job counted as a miss of this kind. */
void fetch_note_miss(struct job *job, enum tier_result result);
/* Whether the reply is likely to repay a fill. Counts it if not. */
bool fetch_is_worthwhile(struct scope *scope, const struct tier_query *query);

/* Both are for after route_decide has chosen the scope's link. */
void fetch_one(const struct job *job, struct scope *scope, struct request *request);
/* Fills those of an MGET's keys that `wanted`, indexed by position, picks. */
void fetch_many(const struct job *job, struct scope *scope, struct request *request,
                const bool *wanted);

/* Answers the job from a fill under way, or forwards it if that turns out not to serve. */
void fetch_join(const struct job *job, struct fill *fill);

#endif
