/* Follows a cluster's MOVED, ASK and TRYAGAIN, which all mean that the request has not run. */
#ifndef HEARTH_PROXY_CLUSTER_REDIRECT_H
#define HEARTH_PROXY_CLUSTER_REDIRECT_H

#include "hearth/proxy/client/request.h"

bool redirect_is_one(struct slice reply);
/* True if it has taken the request over, to send it again. */
bool redirect_follow(struct request *request, struct slice reply);
/* For the worker's retry timer: sends the requests that were put off. */
void redirect_retry(void *proxy);

#endif
