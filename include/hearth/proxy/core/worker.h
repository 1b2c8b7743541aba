/* What the parts of one worker's data path have in common. Only src/proxy sees inside it. */
#ifndef HEARTH_PROXY_CORE_WORKER_H
#define HEARTH_PROXY_CORE_WORKER_H

#include "hearth/base/random.h"
#include "hearth/proxy/cache/cache.h"
#include "hearth/proxy/core/counters.h"
#include "hearth/upstream/topology.h"

/* A connection on which logins are tried, and which belongs to nobody. */
struct login_link {
    struct link *link;
    uint64_t node_serial;
};

struct proxy {
    struct loop *loop;
    const struct config *config;
    struct shared_state *shared;
    uint64_t now; /* as of the start of the current client's batch */
    bool caches_all_keys;
    bool draining;
    struct proxy_counters counters;
    struct hotkeys *hotkeys;
    struct random random;
    unsigned hits_until_touch;

    struct resp_request parsed;   /* the request being dispatched */
    struct resp_request reparsed; /* one whose reply has come */
    struct buffer assembly;       /* an MGET being answered */

    struct request *spare_requests;
    size_t spare_request_count;

    struct list clients;
    size_t client_count;
    struct list waiting; /* clients, for a fence or a node */
    struct list identities;
    struct list idle_links; /* private ones, the most recently used last */
    size_t private_count;
    struct list retries; /* requests that a cluster has put off */
    struct login_link anonymous_link;
    struct login_link login;
    struct list logins;         /* requests, of which the first is on that link */
    struct buffer door_refusal; /* the upstream's words for a HELLO without a login */

    unsigned hz;
    struct timer tick;
    struct timer heartbeat;
    struct timer retry_timer;
    struct task eviction_task;
    struct task login_task;

    struct upstream_context upstream;
    struct topology topology;
    struct cache cache;
};

static inline bool worker_is_clustered(const struct proxy *proxy)
{
    return proxy->topology.slots != NULL;
}

#endif
