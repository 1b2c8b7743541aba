/*
 * Lets clients go when Hearth is leaving, without losing a reply that they are owed. The caller
 * asks again every few milliseconds until they have gone. Owns nothing.
 */
#ifndef HEARTH_PROXY_DISMISS_H
#define HEARTH_PROXY_DISMISS_H

#include "hearth/proxy/core/worker.h"

/* Those that are neither in the middle of a request nor in a transaction. */
void dismiss_resting(struct proxy *proxy);
void dismiss_all(struct proxy *proxy);

#endif
