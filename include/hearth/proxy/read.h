/* The way of a cacheable read: a hit, a fill, or neither. This is where freshness is checked. */
#ifndef HEARTH_PROXY_READ_H
#define HEARTH_PROXY_READ_H

#include "hearth/proxy/job.h"

/* For commands with COMMAND_CACHED. An MGET that is no hit is left to read_send_mget. */
enum progress read_serve(struct job *job);

/* Sends an MGET of one slot, after route_decide, and fills what the tier wants of it. */
void read_send_mget(const struct job *job, struct request *request);

#endif
