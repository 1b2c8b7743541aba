/* Counts a client's memory, and closes a client that has passed a limit of memory. */
#ifndef HEARTH_PROXY_CLIENT_LIMITS_H
#define HEARTH_PROXY_CLIENT_LIMITS_H

#include "hearth/proxy/client/client.h"

/* After its buffers have changed: enforces the hard limits. */
void limits_account(struct client *client);
/* About once a second: enforces the soft limit. True if the client is taking output. */
bool limits_check(struct client *client, uint64_t now);
/* For a worker's eviction task: enforces maxmemory-clients, over all workers. */
void limits_evict_clients(void *context);

#endif
