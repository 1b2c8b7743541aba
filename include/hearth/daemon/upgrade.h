/*
 * Handing the ports to a new process. This knows which other processes of the chain may be serving
 * clients, earlier or later ones, and keeps the workers strict while any may. It logs the outcome
 * and tells the service manager. The daemon owns it, and uses it on the main thread.
 */
#ifndef HEARTH_DAEMON_UPGRADE_H
#define HEARTH_DAEMON_UPGRADE_H

#include "hearth/daemon/ports.h"
#include "hearth/daemon/workers.h"

struct upgrade;

struct upgrade_handler {
    /* The successor accepts clients, so this process should no longer. */
    void (*succeeded)(void *owner);
    /* Later: the successor has exited and left no other. */
    void (*successor_gone)(void *owner);
};

/* Takes over the lifelines that this process was started with. */
struct upgrade *upgrade_create(struct loop *loop, struct workers *workers,
                               const struct handover *handover,
                               const struct upgrade_handler *handler, void *owner);
/* Only once the workers have stopped: a successor takes it for the end. Accepts NULL. */
void upgrade_free(struct upgrade *upgrade);

/* The ports must not change while it is pending. */
void upgrade_begin(struct upgrade *upgrade, char *const *command, const struct ports *ports);
bool upgrade_is_pending(const struct upgrade *upgrade);
/* Gives up one that is pending. */
void upgrade_cancel(struct upgrade *upgrade);
/* Sends SIGHUP to whichever process has the ports in the end. */
void upgrade_defer_reload(struct upgrade *upgrade);

#endif
