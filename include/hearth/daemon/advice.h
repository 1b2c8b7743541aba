/* What --check-upstream suggests when a connection or a login has failed. The text is constant. */
#ifndef HEARTH_DAEMON_ADVICE_H
#define HEARTH_DAEMON_ADVICE_H

#include "hearth/config/settings.h"

/* For a login that a node has refused. */
const char *advice_for_login(const struct config *config);

/* `failure` is the reason that a link gave. NULL if there is nothing to suggest. */
const char *advice_for_node(const struct config *config, const char *failure);
const char *advice_for_sentinel(const struct config *config, const char *failure);

#endif
