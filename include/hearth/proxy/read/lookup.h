/* The way of a cacheable read: a hit, a fill, or neither. */
#ifndef HEARTH_PROXY_READ_LOOKUP_H
#define HEARTH_PROXY_READ_LOOKUP_H

#include "hearth/proxy/client/job.h"

/* For commands with COMMAND_CACHED. An MGET that is no hit is left to lookup_send. */
enum progress lookup_serve(struct job *job);
/* Sends any job, after route_decide. Observes it, or fills what the tier wants of an MGET. */
void lookup_send(const struct job *job, struct request *request);
/* The client has listed keys. For a while, what it reads is not taken to be hot. */
void lookup_note_scan(struct client *client);
/* The client's next request is another. */
void lookup_move_on(struct client *client);

#endif
