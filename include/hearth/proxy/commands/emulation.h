/* Shows a client one plain server where the upstream is a cluster. Owns nothing. */
#ifndef HEARTH_PROXY_COMMANDS_EMULATION_H
#define HEARTH_PROXY_COMMANDS_EMULATION_H

#include "hearth/proxy/client/job.h"

/* For a routing. */
enum progress emulation_hide_cluster(struct job *job);

#endif
