/*
 * Requests that are to be sent again. A callback only puts a request here, since it may run while
 * its link or node is being taken apart. A task then chooses the node and sends. Meanwhile the
 * client runs nothing more. Each worker has one list, which it does not own the requests of.
 */
#ifndef HEARTH_PROXY_ROUTE_RETRY_H
#define HEARTH_PROXY_ROUTE_RETRY_H

#include "hearth/proxy/client/request.h"

void retry_start(struct proxy *proxy);
/* Once the clients have gone. */
void retry_stop(struct proxy *proxy);

/* At the end of this turn, to this node if it is still there, or with NULL to the one that serves.
 */
void retry_soon(struct request *request, const struct node *node);
/* After a pause, to the node that then serves. */
void retry_later(struct request *request);

#endif
