/* The admin commands about the process: its figures, clients, upstreams and configuration. */
#ifndef HEARTH_ADMIN_PROCESS_H
#define HEARTH_ADMIN_PROCESS_H

#include "hearth/admin/call.h"

void process_info(const struct call *call);
void process_list_clients(const struct call *call);
void process_list_upstreams(const struct call *call);
void process_list_spikes(const struct call *call);
void process_get_config(const struct call *call);
void process_set_config(const struct call *call);
void process_reset_statistics(const struct call *call);
void process_reload(const struct call *call);

#endif
