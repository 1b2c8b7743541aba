/* --check-config and --check-upstream. They print their findings and change nothing. */
#ifndef HEARTH_DAEMON_CHECK_H
#define HEARTH_DAEMON_CHECK_H

#include "hearth/config/arguments.h"

/* Reads the configuration and the certificates that it names. Opens no port and no log. */
bool check_config(const struct arguments *arguments, struct error *error);

/* True if Hearth could cache from every upstream node, as configured. */
bool check_upstream(const struct arguments *arguments, struct error *error);

#endif
