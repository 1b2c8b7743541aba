/*
 * One worker's whole data path: its clients and its upstream connections. The first worker also
 * runs the supervisor, and must be the last to be configured. This is all that the daemon and the
 * admin port see of it. Every proxy_* call is made on the worker's own thread (see loop_call). The
 * caller owns the loop, the configuration and the TLS contexts, and keeps them until it has
 * replaced them with proxy_configure or destroyed the proxy.
 */
#ifndef HEARTH_PROXY_PROXY_H
#define HEARTH_PROXY_PROXY_H

#include <openssl/ssl.h>

#include "hearth/config/config.h"
#include "hearth/net/loop.h"
#include "hearth/proxy/core/counters.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/core/shared_state.h"
#include "hearth/tier/tier.h"
#include "hearth/upstream/report.h"

struct proxy;

struct proxy_report {
    struct proxy_counters counters;
    struct latency_histogram latency;
    size_t connected_clients;
    size_t blocked_clients;
    size_t pubsub_clients;
    size_t private_connections;
    size_t client_memory;
    unsigned hz; /* as dynamic-hz has it now */
};

/* `upstream_tls` is NULL for a plain upstream. */
struct proxy *proxy_create(struct loop *loop, struct shared_state *shared, size_t index,
                           const struct config *config, SSL_CTX *upstream_tls);
/* For the first worker, once all have been created. */
void proxy_start_upstream(struct proxy *proxy);
/*
 * Closes every connection. Workers post to each other, so stop all their loops before this, and
 * afterwards settle all their loops before destroying any of them.
 */
void proxy_stop(struct proxy *proxy);
void proxy_destroy(struct proxy *proxy);
void proxy_configure(struct proxy *proxy, const struct config *config, SSL_CTX *upstream_tls);

/* Takes over a non-blocking socket. `tls` is NULL on a plain listener. */
void proxy_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls);

void proxy_report(const struct proxy *proxy, struct proxy_report *report);
void proxy_reset_statistics(struct proxy *proxy);
/* One report for each upstream node in use, in an array that the caller frees. */
size_t proxy_report_nodes(const struct proxy *proxy, struct node_report **reports);
/* For the first worker: the same for each key prefix of each node. */
size_t proxy_report_prefixes(const struct proxy *proxy, struct prefix_report **reports);

/* The cache is the same through any worker. */
struct cache_access *proxy_cache(const struct proxy *proxy);
struct hotkeys *proxy_hotkeys(const struct proxy *proxy);

/* Drops everything, in constant time. Returns how many keys went. */
size_t proxy_purge_all(struct proxy *proxy);
/* One step of cache_purge. */
size_t proxy_purge(struct proxy *proxy, struct slice pattern, struct cache_cursor *cursor);

#endif
