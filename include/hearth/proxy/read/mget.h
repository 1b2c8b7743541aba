/* MGET, which is put together from the entries of GET, and fills them. Owns nothing. */
#ifndef HEARTH_PROXY_READ_MGET_H
#define HEARTH_PROXY_READ_MGET_H

#include "hearth/proxy/client/job.h"

/* FORWARD unless every key is a hit. */
enum progress mget_serve(struct job *job);
/*
 * After route_decide: the fetch for what the tier wants of it, and its scope; or NULL. Only if it
 * `may_wait` can its keys be registered on another link first.
 */
struct fetch *mget_begin_fill(struct job *job, bool may_wait, struct scope **found);
/* Sends an MGET of one slot, after route_decide, and fills what the tier wants of it. */
void mget_send(const struct job *job, struct request *request);

#endif
