/* The figures in Prometheus's text format. No key name appears in them. */
#ifndef HEARTH_ADMIN_METRICS_H
#define HEARTH_ADMIN_METRICS_H

#include "hearth/admin/snapshot.h"

void metrics_write(const struct snapshot *snapshot, struct buffer *out);

#endif
