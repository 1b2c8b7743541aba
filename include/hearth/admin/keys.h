/* The admin commands about keys in the tier. None of them counts as an access. */
#ifndef HEARTH_ADMIN_KEYS_H
#define HEARTH_ADMIN_KEYS_H

#include "hearth/admin/call.h"

void keys_count(const struct call *call);
void keys_pttl(const struct call *call);
void keys_ttl(const struct call *call);
void keys_idle_time(const struct call *call);
void keys_frequency(const struct call *call);
void keys_memory_usage(const struct call *call);
void keys_hottest(const struct call *call);

/* With a pattern this only starts the caller's purge, and the reply is its `dropped` at the end. */
void keys_purge(const struct call *call);
/* Keeps one worker for a moment only. */
void keys_purge_step(const struct host *host, struct purge *purge);

#endif
