/* The figures as the text of INFO. */
#ifndef HEARTH_ADMIN_INFO_H
#define HEARTH_ADMIN_INFO_H

#include "hearth/admin/snapshot.h"

/* With no names, or with "all", "default" or "everything" among them, writes every section. */
void info_write(const struct snapshot *snapshot, const struct slice *sections, size_t count,
                struct buffer *out);

#endif
