/*
 * How the process lets its clients go, after a signal to stop or once a successor has taken over.
 * At the end it stops the main loop. The daemon embeds this, and uses it on the main thread.
 */
#ifndef HEARTH_DAEMON_DEPARTURE_H
#define HEARTH_DAEMON_DEPARTURE_H

#include "hearth/daemon/workers.h"

enum departure_stage {
    DEPARTURE_NONE,
    DEPARTURE_DELAY,     /* shutdown-delay: all is served as before */
    DEPARTURE_LAST_CALL, /* a successor listens; admin and HTTP requests under way are answered */
    DEPARTURE_LINGER,    /* the clients that are left are served as before */
    DEPARTURE_PART,      /* each is closed when it is at rest */
    DEPARTURE_DRAIN      /* no more is read from them, and requests in flight finish */
};

struct departure_handler {
    void (*close_ports)(void *owner);
    void (*close_admin_sessions)(void *owner);
};

struct departure {
    enum departure_stage stage;
    uint64_t deadline; /* of the stage */
    uint64_t timeout;
    struct timer timer;
    struct loop *loop;
    struct workers *workers;
    const struct departure_handler *handler;
    void *owner;
};

void departure_init(struct departure *departure, struct loop *loop, struct workers *workers,
                    const struct departure_handler *handler, void *owner);
/* Harmless on a zeroed one. */
void departure_free(struct departure *departure);

/* Each of these begins a departure. `timeout` is shutdown-timeout. */
void departure_stop(struct departure *departure, uint64_t delay, uint64_t timeout);
void departure_retire(struct departure *departure, uint64_t timeout);

/* Goes straight to the last stage, unless it is there. */
void departure_drain(struct departure *departure);
/* The same, but in the last stage it ends the wait. */
void departure_hurry(struct departure *departure);

#endif
