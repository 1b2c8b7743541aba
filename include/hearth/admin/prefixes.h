/* The traffic under each key prefix, over all nodes, for PREFIXES and the status page. */
#ifndef HEARTH_ADMIN_PREFIXES_H
#define HEARTH_ADMIN_PREFIXES_H

#include "hearth/admin/call.h"

/* Busiest first, in an array that the caller frees. Returns how many. */
size_t prefixes_gather(const struct host *host, struct prefix_report **reports);
/* It lies in the report, and may hold any byte. */
struct slice prefixes_name(const struct prefix_report *report);
/* "yes", "no" or "unknown". */
const char *prefixes_verdict(const struct prefix_report *report);

void prefixes_list(const struct call *call);

#endif
