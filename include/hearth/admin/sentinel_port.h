/*
 * The commands of sentinel-listen. Hearth answers as the only Sentinel of a primary that is Hearth
 * itself, has no replicas and never fails over. Holds no state.
 */
#ifndef HEARTH_ADMIN_SENTINEL_PORT_H
#define HEARTH_ADMIN_SENTINEL_PORT_H

#include "hearth/admin/call.h"

/* Here the call's arguments still start with the command's name. */
void sentinel_port_run(struct call call);

#endif
