/* AUTH and HELLO, as session steps. */
#ifndef HEARTH_PROXY_COMMANDS_AUTH_H
#define HEARTH_PROXY_COMMANDS_AUTH_H

#include "hearth/proxy/commands/step.h"

/* Redis closes a connection that sends more before it has logged in. */
#define AUTH_LARGEST_BEFORE_LOGIN (16 * KIBIBYTE)

void auth_plan(struct step_input *input);
void auth_apply(const struct step_result *result);
void auth_plan_hello(struct step_input *input);
void auth_apply_hello(const struct step_result *result);

/* Whether this HELLO gets its answer whether or not the client has logged in. */
bool auth_hello_needs_no_login(const struct resp_request *request);
/* Redis's rule for client and library names. */
bool auth_is_valid_name(struct slice name);

#endif
