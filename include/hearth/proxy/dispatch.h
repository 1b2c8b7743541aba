/* Decides who handles a request. */
#ifndef HEARTH_PROXY_DISPATCH_H
#define HEARTH_PROXY_DISPATCH_H

#include "hearth/proxy/client/job.h"

/* DONE or WAIT. A request that waits has changed nothing. */
enum progress dispatch_request(struct client *client, const struct resp_request *request);

#endif
