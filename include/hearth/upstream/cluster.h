/* Keeps asking a Redis Cluster for its slot map, through whichever node answers. */
#ifndef HEARTH_UPSTREAM_CLUSTER_H
#define HEARTH_UPSTREAM_CLUSTER_H

#include "hearth/upstream/context.h"

struct cluster_watch;

struct slot_range {
    int first;
    int last;
    struct address primary;
    char host_name[256]; /* as announced, or empty */
};

struct cluster_handler {
    /* The ranges last only for the call. */
    void (*mapped)(void *owner, const struct slot_range *ranges, size_t count);
    void (*failed)(void *owner, const char *reason);
};

struct cluster_watch *cluster_watch_start(struct upstream_context *context,
                                          const struct cluster_handler *handler, void *owner);
void cluster_watch_stop(struct cluster_watch *watch);
/* There is reason to think that the map has changed. */
void cluster_watch_hurry(struct cluster_watch *watch);
/* There is reason to think that the node being asked is cut off from the rest. */
void cluster_watch_move_on(struct cluster_watch *watch);

#endif
