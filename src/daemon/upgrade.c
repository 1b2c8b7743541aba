#include "hearth/daemon/upgrade.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "hearth/daemon/predecessors.h"
#include "hearth/daemon/successor.h"
#include "hearth/daemon/system.h"

struct upgrade {
    struct loop *loop;
    struct workers *workers;
    struct predecessors *predecessors;
    struct successor *successor;
    bool succeeded;
    bool reload_wanted;
    const struct upgrade_handler *handler;
    void *owner;
};

static void review_overlap(struct upgrade *upgrade)
{
    workers_set_overlap(upgrade->workers,
                        upgrade->successor || predecessors_remain(upgrade->predecessors));
}

static void on_predecessors_gone(void *upgrade)
{
    review_overlap(upgrade);
    log_write(LOG_NOTICE, "upgrade complete: no process before %jd is left", (intmax_t)getpid());
}

static void pass_reload(struct upgrade *upgrade, pid_t process)
{
    if (upgrade->reload_wanted)
        kill(process, SIGHUP);
    upgrade->reload_wanted = false;
}

static void on_ready(void *context, pid_t process)
{
    struct upgrade *upgrade = context;
    upgrade->succeeded = true;
    upgrade->handler->succeeded(upgrade->owner);
    char state[48];
    snprintf(state, sizeof state, "MAINPID=%jd\nREADY=1", (intmax_t)process);
    system_notify(state);
    log_write(LOG_NOTICE, "process %jd has taken over; process %jd serves only the clients it has",
              (intmax_t)process, (intmax_t)getpid());
    pass_reload(upgrade, process);
}

static void give_up(struct upgrade *upgrade)
{
    successor_free(upgrade->successor);
    upgrade->successor = NULL;
    review_overlap(upgrade);
}

static void on_failed(void *upgrade, const char *reason)
{
    give_up(upgrade);
    log_write(LOG_WARNING, "upgrade failed, and process %jd carries on: %s", (intmax_t)getpid(),
              reason);
    pass_reload(upgrade, getpid());
}

static void on_successor_gone(void *context)
{
    struct upgrade *upgrade = context;
    log_write(LOG_NOTICE, "the process that took over has exited, so process %jd stops too",
              (intmax_t)getpid());
    upgrade->handler->successor_gone(upgrade->owner);
}

void upgrade_begin(struct upgrade *upgrade, char *const *command, const struct ports *ports)
{
    static const struct successor_handler handler = {on_ready, on_failed, on_successor_gone};
    if (getpid() == 1) {
        on_failed(upgrade, "its exit would end the container; replace the container instead");
        return;
    }
    /* Before the successor can acknowledge anything. */
    workers_set_overlap(upgrade->workers, true);
    struct handover handover = {0};
    ports_share(ports, &handover);
    predecessors_share(upgrade->predecessors, &handover);
    struct error error;
    upgrade->successor =
        successor_start(upgrade->loop, command, &handover, &handler, upgrade, &error);
    handover_free(&handover);
    if (!upgrade->successor)
        on_failed(upgrade, error.text);
}

bool upgrade_is_pending(const struct upgrade *upgrade)
{
    return upgrade->successor && !upgrade->succeeded;
}

void upgrade_cancel(struct upgrade *upgrade)
{
    if (!upgrade_is_pending(upgrade))
        return;
    give_up(upgrade);
    log_write(LOG_NOTICE, "upgrade given up: Hearth is asked to stop");
}

void upgrade_defer_reload(struct upgrade *upgrade)
{
    upgrade->reload_wanted = true;
    log_write(LOG_NOTICE, "the reload waits for the upgrade");
}

struct upgrade *upgrade_create(struct loop *loop, struct workers *workers,
                               const struct handover *handover,
                               const struct upgrade_handler *handler, void *owner)
{
    struct upgrade *upgrade = memory_allocate(sizeof *upgrade);
    *upgrade =
        (struct upgrade){.loop = loop, .workers = workers, .handler = handler, .owner = owner};
    upgrade->predecessors = predecessors_watch(loop, handover, on_predecessors_gone, upgrade);
    return upgrade;
}

void upgrade_free(struct upgrade *upgrade)
{
    if (!upgrade)
        return;
    successor_free(upgrade->successor);
    predecessors_free(upgrade->predecessors);
    free(upgrade);
}
