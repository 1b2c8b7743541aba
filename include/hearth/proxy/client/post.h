/* Acts on a client of any worker, in that worker's own thread. */
#ifndef HEARTH_PROXY_CLIENT_POST_H
#define HEARTH_PROXY_CLIENT_POST_H

#include "hearth/proxy/client/client.h"

/* For use during a registry_visit. `run` is called later, unless the client has gone by then. */
void post_to_client(const struct client_info *info, void (*run)(struct client *client));

#endif
