/* Follows a cluster's MOVED, ASK and TRYAGAIN, which all mean that the request has not run. */
#ifndef HEARTH_PROXY_CLUSTER_REDIRECT_H
#define HEARTH_PROXY_CLUSTER_REDIRECT_H

#include "hearth/proxy/client/request.h"

bool redirect_is_one(struct slice reply);
/* For a routing: true if it has taken the request over, to send it again. */
bool redirect_on_error(struct request *request, struct slice reply);
/* For a routing: nothing passes a write to the same slot, or a read that may be redirected. */
bool redirect_allows_overlap(const struct client *client, const struct link *link, int slot,
                             bool changes);

#endif
