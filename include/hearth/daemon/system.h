/* What the process asks of the operating system, and what it tells a service manager. */
#ifndef HEARTH_DAEMON_SYSTEM_H
#define HEARTH_DAEMON_SYSTEM_H

#include "hearth/config/config.h"

/*
 * Raises the limit on open files to what the configuration needs, or warns that it cannot. As in
 * Redis, maxclients is then lowered to fit, so that clients leave room for upstream connections.
 */
void system_fit_descriptors(struct config *config);

/* Sends a state such as "READY=1" to systemd, if that is what started the process. */
void system_notify(const char *state);

#endif
