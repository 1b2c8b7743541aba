/*
 * MULTI, EXEC, DISCARD, WATCH and UNWATCH. They run on a private link, and the client's state
 * follow the upstream's replies, so a transaction can be pipelined and any of it refused.
 */
#ifndef HEARTH_PROXY_COMMANDS_MULTI_H
#define HEARTH_PROXY_COMMANDS_MULTI_H

#include "hearth/proxy/client/job.h"

enum progress multi_run(struct job *job);

#endif
