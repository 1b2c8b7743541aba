/* MONITOR, on a private link to each node. For a client with no requests in flight. */
#ifndef HEARTH_PROXY_COMMANDS_MONITOR_H
#define HEARTH_PROXY_COMMANDS_MONITOR_H

#include "hearth/proxy/client/job.h"

enum progress monitor_run(struct job *job);

#endif
