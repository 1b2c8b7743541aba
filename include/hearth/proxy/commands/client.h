/*
 * The subcommands of CLIENT that name, describe or act on clients, as session steps. Ids are
 * Hearth's own, and are translated on the way up. The client named may belong to another worker.
 */
#ifndef HEARTH_PROXY_COMMANDS_CLIENT_H
#define HEARTH_PROXY_COMMANDS_CLIENT_H

#include "hearth/proxy/commands/step.h"

void client_command_plan_naming(struct step_input *input);
void client_command_apply_naming(const struct step_result *result);
void client_command_apply_get_name(const struct step_result *result);
void client_command_apply_id(const struct step_result *result);
void client_command_plan_no_evict(struct step_input *input);
void client_command_apply_no_evict(const struct step_result *result);
void client_command_apply_pause(const struct step_result *result);
void client_command_apply_unpause(const struct step_result *result);

void client_command_apply_info(const struct step_result *result);
void client_command_apply_list(const struct step_result *result);
void client_command_apply_kill(const struct step_result *result);
void client_command_plan_unblock(struct step_input *input);

#endif
