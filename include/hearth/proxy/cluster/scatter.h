/* Makes a cluster look like one server, for the commands that concern more than one slot. */
#ifndef HEARTH_PROXY_CLUSTER_SCATTER_H
#define HEARTH_PROXY_CLUSTER_SCATTER_H

#include "hearth/proxy/client/job.h"

/* Splits the job or sends it to every primary as its command requires, or else forwards it. */
enum progress scatter_job(struct job *job);

#endif
