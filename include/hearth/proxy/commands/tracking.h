/* A client's own CLIENT TRACKING, as session steps. It runs on the client's private links. */
#ifndef HEARTH_PROXY_COMMANDS_TRACKING_H
#define HEARTH_PROXY_COMMANDS_TRACKING_H

#include "hearth/proxy/commands/step.h"

void tracking_plan(struct step_input *input);
void tracking_conclude(const struct step_result *result);
/* GETREDIR, TRACKINGINFO and CACHING. */
void tracking_conclude_info(const struct step_result *result);

#endif
