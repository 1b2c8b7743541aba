/*
 * Follows the primary that a set of Sentinels name. It listens to all of them and believes the
 * one with the newest configuration, once the server named has confirmed its role. These are the
 * members of its `struct discovery`.
 */
#ifndef HEARTH_UPSTREAM_SENTINEL_H
#define HEARTH_UPSTREAM_SENTINEL_H

#include "hearth/upstream/discovery.h"

void *sentinel_watch_start(struct upstream_context *context,
                           const struct discovery_handler *handler, void *owner);
void sentinel_watch_stop(void *opaque);

#endif
