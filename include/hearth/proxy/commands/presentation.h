/*
 * What clients are told of the kind of server that they have reached: a cluster of one node under
 * present-as, and otherwise a plain one. Those that follow addresses hear only Hearth's. Owns
 * nothing.
 */
#ifndef HEARTH_PROXY_COMMANDS_PRESENTATION_H
#define HEARTH_PROXY_COMMANDS_PRESENTATION_H

#include "hearth/proxy/client/job.h"

/* The mode that HELLO and INFO show in place of the upstream's, or NULL. */
const char *presentation_mode(const struct proxy *proxy);

/* Sees each request that is no hit, before the routing does. */
enum progress presentation_intercept(struct job *job);

#endif
