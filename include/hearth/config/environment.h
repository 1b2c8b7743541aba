/*
 * Directives from the environment: HEARTH_MAX_STALENESS sets max-staleness. Empty variables are
 * passed over, and so are other names, since Kubernetes sets HEARTH_PORT and more for a service
 * called hearth.
 */
#ifndef HEARTH_CONFIG_ENVIRONMENT_H
#define HEARTH_CONFIG_ENVIRONMENT_H

#include "hearth/config/warnings.h"

/* After a failure the caller's configuration is only fit to be freed. */
bool environment_apply(struct config *config, struct error *error);

/* Adds a warning for each variable that seems to be a misspelt directive. */
void environment_find_typos(struct warnings *warnings);

#endif
