/*
 * The session steps that name clients by id or address. Ids are Hearth's own, and are translated
 * on the way up. The client named may belong to another worker.
 */
#ifndef HEARTH_PROXY_COMMANDS_CLIENT_H
#define HEARTH_PROXY_COMMANDS_CLIENT_H

#include "hearth/proxy/commands/step.h"

void peers_conclude_info(const struct step_result *result);
void peers_conclude_list(const struct step_result *result);
void peers_conclude_kill(const struct step_result *result);
void peers_plan_unblock(struct step_input *input);

#endif
