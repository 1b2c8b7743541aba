/*
 * verify-hits. Some upstreams keep silent about changes, and no probe finds them all, so a few hits
 * are read again. A reply that differs has failed if its entry is still there once every change up
 * to then should have been heard. Each worker owns one verifier, which checks one hit at a time.
 */
#ifndef HEARTH_PROXY_READ_VERIFY_H
#define HEARTH_PROXY_READ_VERIFY_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/scope.h"

void verify_start(struct proxy *proxy);
/* Once the links have gone, and before the identities do. */
void verify_stop(struct proxy *proxy);

static inline bool verify_is_due(const struct proxy *proxy)
{
    return proxy->now >= proxy->verify_at;
}

/* For a hit that has been answered while one was due. The reply of that hit is invalid after it. */
void verify_job(struct scope *scope, const struct job *job);
/* The same for one key of a GET or an MGET. */
void verify_key(struct scope *scope, const struct command *command, struct slice key);

/* At each tick. */
void verify_judge(struct proxy *proxy);

#endif
