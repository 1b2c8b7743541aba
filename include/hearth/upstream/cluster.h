/*
 * Keeps asking a Redis Cluster for its slot map, through whichever node answers. These are the
 * members of its `struct discovery`.
 */
#ifndef HEARTH_UPSTREAM_CLUSTER_H
#define HEARTH_UPSTREAM_CLUSTER_H

#include "hearth/upstream/discovery.h"

void *cluster_watch_start(struct upstream_context *context, const struct discovery_handler *handler,
                          void *owner);
void cluster_watch_stop(void *opaque);
void cluster_watch_refresh(void *opaque);
void cluster_watch_move_on(void *opaque);
void cluster_watch_confirm(void *opaque, const struct address *address);

#endif
