/* The way of a cacheable read: a hit, a fill, or neither. */
#ifndef HEARTH_PROXY_READ_LOOKUP_H
#define HEARTH_PROXY_READ_LOOKUP_H

#include "hearth/proxy/client/job.h"

/* For commands with COMMAND_CACHED. An MGET that is no hit is left to lookup_send. */
enum progress lookup_serve(struct job *job);
/* Sends any job, after route_decide. If it is an MGET, fills what the tier wants of it. */
void lookup_send(const struct job *job, struct request *request);
/* The client's next request is another. */
void lookup_move_on(struct client *client);

#endif
