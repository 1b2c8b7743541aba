/*
 * A miss that is worth keeping. The read goes upstream behind a PTTL for each key, and the reply
 * is stored unless something has killed the fill meanwhile. A fetch frees itself once it is sent.
 */
#ifndef HEARTH_PROXY_READ_FETCH_H
#define HEARTH_PROXY_READ_FETCH_H

#include "hearth/proxy/cache/entries.h"
#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/scope.h"

/* Sets what, beside its key and hash, names the stored reply to a single-key read in `bytes`. */
void fetch_complete_query(struct tier_query *query, const struct command *command,
                          struct slice bytes);
/* The whole of that name. */
struct tier_query fetch_query(const struct job *job);
/*
 * The name for one key of an MGET. That is GET's own, unless the key holds another type: then
 * MGET says nil where GET gives an error.
 */
struct tier_query fetch_mget_query(struct slice key, bool other_type);

/* The same query, pointing into `copy` of the bytes that it points into now. */
struct tier_query fetch_own_query(struct tier_query query, struct slice bytes,
                                  const struct buffer *copy);

/* Has the job counted as a miss of this kind. */
void fetch_note_miss(struct job *job, enum tier_result result);

/* These two are for after route_decide has chosen the scope's link, with the key's part locked.
 */
struct fetch *fetch_create(const struct job *job, struct scope *scope, size_t most_keys);
/* `position` is the key's among the arguments, and rises from one call to the next. */
void fetch_add_key(struct fetch *fetch, const struct job *job, struct tier_query query,
                   size_t position);

/*
 * For a read that its caller sends, next on the scope's current link: with nothing locked, asks
 * what must go before it. The fetch then needs one fetch_hear, with the reply or an error.
 */
void fetch_ask(struct fetch *fetch, struct scope *scope);
void fetch_hear(struct fetch *fetch, struct slice reply, enum outcome outcome);

/* Does both, and sends the read. If `fetch` is NULL, the job is just forwarded. */
void fetch_send(struct fetch *fetch, const struct job *job, struct scope *scope,
                struct request *request);

#endif
