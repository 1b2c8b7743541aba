/* The way of a cacheable read: a hit, a fill, or neither. */
#ifndef HEARTH_PROXY_READ_LOOKUP_H
#define HEARTH_PROXY_READ_LOOKUP_H

#include "hearth/proxy/client/job.h"

/* Whether it is a read of one key, or an MGET, with the arguments that it needs. */
bool lookup_is_cacheable(const struct command *command, const struct resp_request *request);
/* For a job that has looked in the tier, with this result. Returns what is to become of it. */
enum progress lookup_conclude(struct job *job, enum progress progress);
/*
 * For a cacheable read that is part of a larger request, after route_decide: if it is worth a fill,
 * a fetch that has done fetch_ask. Otherwise NULL.
 */
struct fetch *lookup_begin_fill(struct job *job);

/* For commands with COMMAND_CACHED. An MGET that is no hit is left to lookup_send. */
enum progress lookup_serve(struct job *job);
/* Sends any job, after route_decide. Observes it, or fills what the tier wants of an MGET. */
void lookup_send(const struct job *job, struct request *request);
/* The client has listed keys. For a while, what it reads is not taken to be hot. */
void lookup_note_scan(struct client *client);
/* The client's next request is another. */
void lookup_move_on(struct client *client);

#endif
