/*
 * The process that an upgrade starts, as its parent sees it. This owns the parent's end of the
 * lifeline, and is used on the main thread.
 */
#ifndef HEARTH_DAEMON_SUCCESSOR_H
#define HEARTH_DAEMON_SUCCESSOR_H

#include "hearth/daemon/handover.h"

struct successor;

/* Any of these may free the successor. */
struct successor_handler {
    /* It accepts clients. */
    void (*ready)(void *owner, pid_t process);
    /* It never became ready, and has exited or been killed. */
    void (*failed)(void *owner, const char *reason);
    /* After `ready`: it has exited, and so has any that succeeded it. */
    void (*gone)(void *owner);
};

/* NULL on failure. */
struct successor *successor_start(struct loop *loop, char *const *command,
                                  const struct handover *handover,
                                  const struct successor_handler *handler, void *owner,
                                  struct error *error);
/*
 * Kills one that is not ready. One that is takes this for its parent's exit, so no write may be
 * acknowledged afterwards. Accepts NULL.
 */
void successor_free(struct successor *successor);

#endif
