/*
 * Looks up a host name without blocking the loop. A short-lived thread asks the system's own
 * resolver, so names mean what they mean to every other program. A lookup frees itself after
 * its callback, or when cancelled.
 */
#ifndef HEARTH_NET_RESOLVER_H
#define HEARTH_NET_RESOLVER_H

#include "hearth/net/loop.h"
#include "hearth/net/socket.h"

struct lookup;

struct resolution {
    struct socket_address addresses[8];
    size_t count; /* zero after a failure */
    struct error error;
};

typedef void resolver_callback(void *context, const struct resolution *resolution);

/* NULL, with the reason, if it could not be started. */
struct lookup *resolver_start(struct loop *loop, const struct address *address,
                              resolver_callback *callback, void *context, struct error *error);
void resolver_cancel(struct lookup *lookup);

#endif
