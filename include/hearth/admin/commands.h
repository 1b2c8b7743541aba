/* The table of admin commands, with the checks that come before any of them. */
#ifndef HEARTH_ADMIN_COMMANDS_H
#define HEARTH_ADMIN_COMMANDS_H

#include "hearth/admin/call.h"

/* Here the call's arguments still start with the command's name. */
void commands_run(struct call call);

#endif
