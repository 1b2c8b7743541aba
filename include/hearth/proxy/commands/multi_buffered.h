/*
 * Transactions in a cluster. The node is not known before the first key, and may change before
 * EXEC, so the commands are queued here and sent as one batch, which can follow a redirect whole.
 */
#ifndef HEARTH_PROXY_COMMANDS_MULTI_BUFFERED_H
#define HEARTH_PROXY_COMMANDS_MULTI_BUFFERED_H

#include "hearth/proxy/client/job.h"

/* For the transaction commands, and for any command after MULTI. */
enum progress multi_buffered_run(struct job *job);

#endif
