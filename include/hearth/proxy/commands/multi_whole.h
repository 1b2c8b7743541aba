/*
 * A transaction that has arrived whole, from MULTI to EXEC, and leaves no state behind. It goes in
 * one piece on the shared link, as one request with all its replies. If it only reads, it is
 * answered from the tier, or fills that.
 */
#ifndef HEARTH_PROXY_COMMANDS_MULTI_WHOLE_H
#define HEARTH_PROXY_COMMANDS_MULTI_WHOLE_H

#include "hearth/proxy/client/job.h"

/* For a MULTI. FORWARD if what follows is no such transaction. */
enum progress multi_whole_run(struct job *job);

#endif
