/* The status page, which is src/admin/status.html, and the JSON that it polls. */
#ifndef HEARTH_ADMIN_STATUS_H
#define HEARTH_ADMIN_STATUS_H

#include "hearth/admin/snapshot.h"

/* Ends in a NUL. The build generates its definition. */
extern const unsigned char status_page[];

/* A Content-Security-Policy that allows the page's own script and style, and nothing else. */
void status_write_policy(struct buffer *out);

/* Key names are only for those whom the admin port would admit. */
void status_write_json(const struct snapshot *snapshot, bool admitted, struct buffer *out);

#endif
