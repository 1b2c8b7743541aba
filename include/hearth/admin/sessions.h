/* The connections to the admin port or the Sentinel port: who is let in, and how much each may
 * hold. */
#ifndef HEARTH_ADMIN_SESSIONS_H
#define HEARTH_ADMIN_SESSIONS_H

#include "hearth/admin/host.h"

struct sessions;

enum sessions_port {
    SESSIONS_ADMIN,
    SESSIONS_SENTINEL
};

struct sessions *sessions_create(struct loop *loop, struct host *host, enum sessions_port port);
/* Closes every connection. Accepts NULL. */
void sessions_destroy(struct sessions *sessions);

/* Takes over a non-blocking socket. */
void sessions_accept(struct sessions *sessions, int descriptor);

#endif
