/*
 * Runs a WAIT on the shared link that carried the client's write. The link is set aside, so that
 * its replication offset stands still, and may have many waiters with different terms. So only one
 * at a time blocks, for a short slice, and the others just ask for the count behind it.
 */
#ifndef HEARTH_PROXY_COMMANDS_WAIT_SHARED_H
#define HEARTH_PROXY_COMMANDS_WAIT_SHARED_H

#include "hearth/proxy/client/request.h"
#include "hearth/proxy/pool/shared_link.h"

/* The arguments of a WAIT or a WAITAOF. */
struct wait_terms {
    size_t count;      /* of numbers in the reply */
    int64_t wanted[2]; /* for each */
    int64_t timeout;   /* in milliseconds; zero is none */
};

/* False if the upstream would find fault with them. */
bool wait_terms_read(const struct resp_request *request, struct wait_terms *terms);
bool wait_terms_are_met(const struct wait_terms *terms, struct slice reply);

/* For a request that has kept its bytes. */
void wait_shared_send(struct request *request, struct shared_link *shared);

#endif
