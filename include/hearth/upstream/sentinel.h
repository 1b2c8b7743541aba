/*
 * Follows the primary that a set of Sentinels name. It listens to all of them and believes the
 * one with the newest configuration, once the server named has confirmed its role.
 */
#ifndef HEARTH_UPSTREAM_SENTINEL_H
#define HEARTH_UPSTREAM_SENTINEL_H

#include "hearth/upstream/context.h"

struct sentinel_watch;

struct sentinel_handler {
    /* Called for the first primary, and whenever it is another. */
    void (*switched)(void *owner, const struct address *primary);
    void (*failed)(void *owner, const char *reason);
};

struct sentinel_watch *sentinel_watch_start(struct upstream_context *context,
                                            const struct sentinel_handler *handler, void *owner);
void sentinel_watch_stop(struct sentinel_watch *watch);

#endif
