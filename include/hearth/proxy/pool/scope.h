/*
 * All that a worker's clients of one profile share on one node: links, and a hold on the scope of
 * the cache that only links of that profile fill. So a stored reply is just what the upstream would
 * tell each of them. Fence and lease are read only through here. A scope belongs to its identity;
 * keep no pointer between turns.
 */
#ifndef HEARTH_PROXY_POOL_SCOPE_H
#define HEARTH_PROXY_POOL_SCOPE_H

#include "hearth/proxy/core/worker.h"
#include "hearth/proxy/pool/identity.h"

struct scope {
    struct list place;
    struct proxy *proxy;
    struct node *node;
    struct profile profile;
    struct cache_scope *stored;   /* NULL until needed */
    struct cache_scope *observed; /* likewise */
    struct coverage coverage;     /* the keys that `stored` is for */
    enum permission redirects;

    /* Taken once for each batch of requests, before any of its lookups. */
    uint64_t viewed_at;
    struct feed_view feed;
    uint64_t proved_at; /* all the links that register keys were alive then */

    /* Owned by shared_link.c. */
    struct list links;
    struct shared_link *current; /* that requests go on; NULL until needed */
    struct shared_link *tracker; /* that registers keys, in tracking mode */
    int64_t tracked_for;         /* the feed that its invalidations go to */
    bool doubted;                /* a link was lost, perhaps because the user was deleted */

    /* Owned by touch.c. */
    struct buffer touches; /* keys, in RESP */
    size_t touch_count;
};

enum scope_access {
    SCOPE_OPEN,
    SCOPE_ASIDE, /* nothing is to be cached, but reads may be observed */
    SCOPE_OFF,
    SCOPE_RESTING,
    SCOPE_NO_FEED,
    SCOPE_NO_LEASE
};

void scopes_start(struct proxy *proxy);
/* Finds or adds it. */
struct scope *scope_get(struct proxy *proxy, struct node *node, const struct profile *profile);

/* Whether its part of the cache may be used, as of the worker's `now`. Sets `stored` if so. */
enum scope_access scope_open(struct scope *scope);
/* For one that is open or aside: where to keep the replies that are only observed. */
struct cache_scope *scope_observed(struct scope *scope);
/* Drops its entries, for all workers. */
void scope_close(struct scope *scope);

/* These are for an open scope. Whether a reply that comes on the current link may be stored. */
bool scope_can_fill(const struct scope *scope);
/* Whether keys are registered on another link than they are read on, which must be done first. */
static inline bool scope_registers_apart(const struct scope *scope)
{
    return scope->feed.mode == FEED_TRACKING && scope->feed.tracks_inline;
}
/* Before a fill is sent. */
void scope_prepare_fill(struct scope *scope);

/* Whether the links that register keys have shown, within max-staleness, that they are alive. */
static inline bool scope_is_proved(const struct scope *scope)
{
    uint64_t now = scope->proxy->now;
    return scope->proved_at >= now || now - scope->proved_at < scope->proxy->config->max_staleness;
}

/* Whether every change made before `time` had been heard when the batch began. */
static inline bool scope_is_fenced(const struct scope *scope, uint64_t time)
{
    return scope->feed.fenced_at >= time && scope->proved_at >= time;
}

/* Asks for whatever proof of that is missing. Clients that wait by now are woken when it comes. */
void scope_request_fence(struct scope *scope, uint64_t time);
/* Tells all workers how lately this one's registering link was alive, and asks it again if need be.
 */
void scope_prove(struct scope *scope);

/* Frees the scopes of one node, or with NULL all scopes and identities. */
void scopes_remove(struct proxy *proxy, const struct node *node);
/* Frees the identities that have had no clients for long, or are too many. */
void scopes_trim(struct proxy *proxy);
/* At each heartbeat. */
void scopes_maintain(struct proxy *proxy);

#endif
