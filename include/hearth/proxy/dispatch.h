/* Decides who handles a request. */
#ifndef HEARTH_PROXY_DISPATCH_H
#define HEARTH_PROXY_DISPATCH_H

#include "hearth/proxy/client/job.h"

/* What runs a role's commands. */
struct dispatch_row {
    enum progress (*run)(struct job *job);
    enum progress (*run_in_multi)(struct job *job);
};

/* By role. No row is empty. */
extern const struct dispatch_row dispatch_table[ROLE_COUNT];

/* DONE or WAIT. A request that waits has changed nothing. */
enum progress dispatch_job(struct job *job);

#endif
