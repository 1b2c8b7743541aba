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

/*
 * For a hit while one is due, after which its reply is invalid. The query points into `bytes`, the
 * request. Of an MGET, just the query's key is read again.
 */
void verify_read(struct scope *scope, const struct command *command, struct slice bytes,
                 struct tier_query query);

/* At each tick. */
void verify_judge(struct proxy *proxy);

#endif
