/* AUTH and HELLO, as session steps. */
#ifndef HEARTH_PROXY_COMMANDS_AUTH_H
#define HEARTH_PROXY_COMMANDS_AUTH_H

#include "hearth/proxy/commands/step.h"

void hello_plan_auth(struct step_input *input);
void hello_conclude_auth(const struct step_result *result);
void hello_plan(struct step_input *input);
void hello_conclude(const struct step_result *result);

/* Whether this HELLO gets its answer whether or not the client has logged in. */
bool hello_needs_no_login(const struct resp_request *request);
/* Redis's rule for client and library names. */
bool hello_is_valid_name(struct slice name);

#endif
