/*
 * The worker threads, each with a loop and a proxy. All of this is called from the main thread,
 * which keeps the setup that it passed in until it has passed in another.
 */
#ifndef HEARTH_DAEMON_WORKERS_H
#define HEARTH_DAEMON_WORKERS_H

#include "hearth/daemon/setup.h"
#include "hearth/proxy/proxy.h"

struct workers;

/* See workers_set_overlap. NULL on failure. */
struct workers *workers_start(const struct setup *setup, bool overlapping, struct error *error);
/* Ends the threads and closes every client. Accepts NULL. */
void workers_stop(struct workers *workers);

/* Gives the socket to the next worker in turn. `tls` is NULL for a plain connection. */
void workers_accept(struct workers *workers, int descriptor, SSL_CTX *tls);

/* Runs `visit` on one worker's own thread, and waits for it. */
void workers_call(struct workers *workers, size_t index,
                  void (*visit)(struct proxy *proxy, void *context), void *context);

void workers_configure(struct workers *workers, const struct setup *setup);
/*
 * Whether another Hearth may be serving the same ports. Meanwhile the workers run as with
 * `consistency strict`, whatever the setup says, so that no hit misses a write made through it.
 */
void workers_set_overlap(struct workers *workers, bool overlapping);
void workers_close_resting(struct workers *workers);
void workers_drain(struct workers *workers);
size_t workers_count_clients(struct workers *workers);
struct registry *workers_registry(const struct workers *workers);

#endif
