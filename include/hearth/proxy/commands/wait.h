/*
 * WAIT and WAITAOF, which count only the writes of the connection that they run on. So the client
 * takes over the link that carried its latest write, and keeps it.
 */
#ifndef HEARTH_PROXY_COMMANDS_WAIT_H
#define HEARTH_PROXY_COMMANDS_WAIT_H

#include "hearth/proxy/client/job.h"

/* For a client with no requests in flight. */
enum progress wait_run(struct job *job);

#endif
