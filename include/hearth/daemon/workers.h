/*
 * The worker threads, each with a loop and a proxy. All of this is called from the main thread,
 * which keeps the settings that it passed in until it has passed in others.
 */
#ifndef HEARTH_DAEMON_WORKERS_H
#define HEARTH_DAEMON_WORKERS_H

#include "hearth/daemon/settings.h"
#include "hearth/proxy/proxy.h"

struct workers;

/* NULL on failure. */
struct workers *workers_start(const struct settings *settings, struct error *error);
/* Ends the threads and closes every client. Accepts NULL. */
void workers_stop(struct workers *workers);

/* Gives the socket to the next worker in turn. `tls` is NULL for a plain connection. */
void workers_accept(struct workers *workers, int descriptor, SSL_CTX *tls);

/* Runs `visit` on one worker's own thread, and waits for it. */
void workers_call(struct workers *workers, size_t index,
                  void (*visit)(struct proxy *proxy, void *context), void *context);

void workers_configure(struct workers *workers, const struct settings *settings);
void workers_drain(struct workers *workers);
size_t workers_count_clients(struct workers *workers);
struct roster *workers_roster(const struct workers *workers);

#endif
