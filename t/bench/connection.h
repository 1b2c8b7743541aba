/*
 * One connection of the load generator, plain or TLS. It sends a batch of requests and compares
 * every byte that comes back with what is due. Any fault ends the program with a message. Its
 * holder calls connection_close; the traffic and the TLS context must outlive it.
 */
#ifndef HEARTH_BENCH_CONNECTION_H
#define HEARTH_BENCH_CONNECTION_H

#include <openssl/ssl.h>

#include "histogram.h"
#include "traffic.h"

#define WHEN_SENT 0 /* as the `since` of a batch */

struct connection;

/* Blocks until connected, then joins the epoll set with itself as the event's pointer. */
struct connection *connection_open(const struct options *options, uint16_t port, SSL_CTX *tls,
                                   int poller, struct traffic *traffic);
void connection_close(struct connection *connection);

uint64_t connection_opened_at(const struct connection *connection);
/* Those sent so far, without the login's. */
size_t connection_batches(const struct connection *connection);

/*
 * Sends the next step of the login, or else a batch, whose latencies count from `since`. False if
 * the traffic is spent.
 */
bool connection_send_batch(struct connection *connection, uint64_t since);
/* Deals with an event, counting latencies unless that is NULL. True if it completed the batch. */
bool connection_proceed(struct connection *connection, struct histogram *latencies);

#endif
