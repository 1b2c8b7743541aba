/* Looks in on clients: closes those past a limit of time or memory, and frees those stuck. */
#ifndef HEARTH_PROXY_CRON_H
#define HEARTH_PROXY_CRON_H

#include "hearth/proxy/core/worker.h"

/* At each tick. It looks at enough clients to see each about once a second. */
void cron_check_clients(struct proxy *proxy);

#endif
