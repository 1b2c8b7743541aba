/*
 * The configuration file: redis.conf's syntax, in whatever way an editor saved it. Each function
 * changes the caller's configuration, which after a failure is only fit to be freed.
 */
#ifndef HEARTH_CONFIG_FILE_H
#define HEARTH_CONFIG_FILE_H

#include "hearth/config/settings.h"

/* Reads the files that it includes too, as if their lines stood in its own. */
bool config_file_read(struct config *config, const char *path, struct error *error);

/* One of a series whose lists add up. `seen` has a flag for each directive, and starts zeroed. */
bool config_file_include(struct config *config, const char *pattern, bool *seen,
                         struct error *error);

/* Opens no file, and so refuses `include`. Its errors start with `name` and the line. */
bool config_file_parse(struct config *config, const char *name, struct slice content,
                       struct error *error);

#endif
