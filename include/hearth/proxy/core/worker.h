/* What the parts of one worker's data path have in common. Only src/proxy sees inside it. */
#ifndef HEARTH_PROXY_CORE_WORKER_H
#define HEARTH_PROXY_CORE_WORKER_H

#include "hearth/base/random.h"
#include "hearth/proxy/cache/cache.h"
#include "hearth/proxy/core/counters.h"
#include "hearth/proxy/core/routing.h"
#include "hearth/proxy/core/shared_state.h"
#include "hearth/upstream/topology.h"

struct identity;

/* How the pool, which knows no client, tells those above it. */
struct pool_handler {
    /* The upstream no longer accepts this login. */
    void (*login_lost)(struct proxy *proxy, const struct identity *identity);
};

/* Owned by pool/. */
struct pool {
    const struct pool_handler *handler;
    struct list identities;
    struct memos *memos;
    struct list private_links;
    struct list idle_links; /* those of them that nobody has, the most recently used last */
    size_t private_count;
    struct list refused_logins; /* that wait to take another link over, the oldest first */
    struct timer takeover;
    uint64_t renewals;   /* times that a scope was closed and opened afresh within a batch */
    struct wakeup trim;  /* another worker needs the room that idle links take */
    struct wakeup prove; /* another worker needs to know that this one's links are alive */
    unsigned hits_until_touch;
};

/* Owned by client/cork.c. */
struct corks {
    struct list clients; /* the oldest first */
    struct timer timer;
    bool is_timing;
    unsigned credit; /* by how many the corks that paid outnumber those that ran out */
    uint64_t paused_until;
};

struct proxy {
    struct loop *loop;
    const struct config *config;
    const struct routing *routing;
    struct shared_state *shared;
    uint64_t now;          /* as of the start of the current client's batch */
    uint64_t turn;         /* of the loop */
    double observed_carry; /* the part of an observed hit that has not been counted yet */
    bool caches_all_keys;
    bool draining;
    struct proxy_counters counters;
    struct hotkeys *hotkeys;
    struct random random;

    struct resp_request parsed;   /* the request being dispatched */
    struct resp_request reparsed; /* one whose reply has come */
    struct resp_request ahead;    /* one that lies further on in the input */
    struct buffer assembly;       /* a reply that is being put together */

    struct request *spare_requests;
    size_t spare_request_count;

    struct list clients;
    size_t client_count;
    struct list waiting; /* clients, for a fence, a node or a link */
    _Atomic bool has_waiting;
    struct wakeup progress; /* wakes them */
    struct corks corks;
    struct pool pool;
    struct retries *retries;
    struct login_queue *login_queue;
    struct buffer login_refusal; /* the upstream's words for a HELLO without a login */
    struct verifier *verifier;
    uint64_t verify_at; /* when a hit may next be worth reading again */

    unsigned hz;
    struct timer tick;
    struct timer heartbeat;
    struct task eviction_task;

    struct upstream_context upstream;
    struct topology topology;
    struct cache_access *cache;
};

/* Something has come that clients of any worker may be waiting for. */
static inline void worker_announce_progress(const struct shared_state *shared)
{
    for (size_t i = 0; i < shared->worker_count; i++)
        if (shared->workers[i]->has_waiting)
            wakeup_send(&shared->workers[i]->progress);
}

/* NO_SLOT where there are none. */
static inline int worker_slot_of(const struct proxy *proxy, struct slice key)
{
    return proxy->routing->has_slots ? slot_of_key(key) : NO_SLOT;
}

#endif
