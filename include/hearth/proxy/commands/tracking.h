/* A client's own CLIENT TRACKING, as session steps. It runs on the client's private links. */
#ifndef HEARTH_PROXY_COMMANDS_TRACKING_H
#define HEARTH_PROXY_COMMANDS_TRACKING_H

#include "hearth/proxy/commands/step.h"

/* Whether it asks for REDIRECT or OPTOUT, neither of which can be spread over several nodes. */
bool tracking_needs_one_server(const struct resp_request *request);

void tracking_plan(struct step_input *input);
void tracking_apply(const struct step_result *result);
/* GETREDIR, TRACKINGINFO and CACHING. */
void tracking_apply_info(const struct step_result *result);

#endif
