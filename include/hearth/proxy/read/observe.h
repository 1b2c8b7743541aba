/*
 * Finds out what would have been a hit, at no cost to the upstream. A read is forwarded as it is,
 * and its reply is kept in a scope that is never served from. An observation frees itself.
 */
#ifndef HEARTH_PROXY_READ_OBSERVE_H
#define HEARTH_PROXY_READ_OBSERVE_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/scope.h"

/*
 * Sends a cacheable read or an MGET, after route_decide has chosen the scope's node. Nothing may be
 * locked.
 */
void observe_send(const struct job *job, struct scope *scope, struct request *request);

#endif
