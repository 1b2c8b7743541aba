/* All forms of SUBSCRIBE and UNSUBSCRIBE. They may be pipelined, on one private link. */
#ifndef HEARTH_PROXY_COMMANDS_PUBSUB_H
#define HEARTH_PROXY_COMMANDS_PUBSUB_H

#include "hearth/proxy/client/job.h"

enum progress pubsub_run(struct job *job);

#endif
