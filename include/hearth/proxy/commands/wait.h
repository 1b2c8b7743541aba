/*
 * WAIT and WAITAOF, which count only the writes of the connection that they run on. They must do
 * so without taking a shared link, and its part of the tier, from the others. Owns nothing.
 */
#ifndef HEARTH_PROXY_COMMANDS_WAIT_H
#define HEARTH_PROXY_COMMANDS_WAIT_H

#include "hearth/proxy/client/job.h"

/* For a client with no requests in flight. */
enum progress wait_run(struct job *job);

#endif
