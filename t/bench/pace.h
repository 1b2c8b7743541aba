/*
 * The load generator's three ways to pace its requests. Each runs for about so long and ends with
 * nothing in flight, so the time spent in it is the time of just what it counted in `latencies`.
 */
#ifndef HEARTH_BENCH_PACE_H
#define HEARTH_BENCH_PACE_H

#include "connection.h"
#include "hearth/base/random.h"

struct load {
    struct options options;
    struct traffic *traffic;
    SSL_CTX *tls;
    int poller;
    struct connection **connections; /* those that stay open, with room for --connections */
    size_t count;
    size_t opened;
    struct random arrivals;
    struct histogram latencies;
};

/* Opens the connections that the next two use. Each has had an answer by the end. */
void pace_open_connections(struct load *load);

/* Each connection sends a batch, at least one, as soon as its last is answered. */
void pace_closed_loop(struct load *load, double seconds);

/*
 * Batches fall due at random, at --rate, and take the connection that has been idle longest, as in
 * an application's pool. A latency runs from when its batch was due, so a stall counts against all
 * the requests that it holds up, sent or not.
 */
void pace_open_loop(struct load *load, double seconds);

/*
 * Each of --connections workers connects, logs in, sends --visit batches, closes and starts again.
 * A latency is that of a whole visit.
 */
void pace_visits(struct load *load, double seconds);

#endif
