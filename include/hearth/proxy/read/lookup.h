/* The way of a cacheable read: a hit, a fill, or neither. This is where freshness is checked. */
#ifndef HEARTH_PROXY_READ_LOOKUP_H
#define HEARTH_PROXY_READ_LOOKUP_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/shared_link.h"

/* For commands with COMMAND_CACHED. An MGET that is no hit is left to read_send_mget. */
enum progress read_serve(struct job *job);

/* Sends an MGET of one slot, after route_decide, and fills what the tier wants of it. */
void read_send_mget(const struct job *job, struct request *request);

/* Whether cache-keys and no-cache-keys let the key in. */
bool read_is_for_caching(const struct proxy *proxy, struct slice key);
/* Outside a cluster: the client's lane, if any GET that it holds would be a hit right now. */
struct shared_link *read_clear_link(struct client *client);

#endif
