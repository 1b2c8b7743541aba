/*
 * Upstream connections that one borrower has to itself. Each knows its own profile, and the state
 * that it has upstream. One that is given back clean waits for the next borrower of that profile,
 * and any other is closed. The worker's pool owns them.
 */
#ifndef HEARTH_PROXY_POOL_PRIVATE_LINK_H
#define HEARTH_PROXY_POOL_PRIVATE_LINK_H

#include "hearth/proxy/pool/link_login.h"

#define IDLE_LINK_LIFE (10 * SECOND)

enum subscription {
    SUBSCRIPTION_CHANNEL,
    SUBSCRIPTION_PATTERN,
    SUBSCRIPTION_SHARD,
    SUBSCRIPTION_KINDS
};

/* Connection state that lives upstream. */
enum upstream_state {
    STATE_MULTI = 1 << 0,
    STATE_WATCH = 1 << 1,
    STATE_SUBSCRIBED = 1 << 2,
    STATE_MONITOR = 1 << 3,
    STATE_TRACKING = 1 << 4,
    STATE_PINNED = 1 << 5 /* of a kind that Hearth cannot follow, or could not set up again */
};

struct private_link;

struct private_link_handler {
    void (*ready)(struct private_link *own);
    /* As in a link's handler. */
    bool (*on_frame)(struct private_link *own, struct slice frame);
    /* It is freed right after this. */
    void (*closed)(struct private_link *own, enum outcome outcome, const char *reason);
};

struct private_link {
    struct list place; /* in its borrower's list, or among the idle ones */
    struct list pool_place;
    struct proxy *proxy;
    struct node *node;
    struct link *link;
    struct link_login login;
    struct link_info info;
    const struct private_link_handler *handler;
    void *borrower; /* NULL while it is idle */
    uint64_t idle_since;
    uint64_t wanted_until; /* by a WAIT, so that nobody else gets it */

    /* The borrower keeps these true, from the replies that come on this link. */
    struct profile profile;
    unsigned state;
    int subscriptions[SUBSCRIPTION_KINDS];
    bool dirty; /* it may have state that is not listed, and never serves another borrower */
};

void private_links_start(struct proxy *proxy);

/* How many more can be had, for now. */
size_t private_link_room(const struct proxy *proxy);
/* Counts a connection against max-private-connections. False at the limit. */
bool private_link_begin_use(struct proxy *proxy);
void private_link_end_use(struct proxy *proxy);

/* An idle one of this profile, best the one with serial `preferred`, or else a new one. */
struct private_link *private_link_borrow(struct proxy *proxy, struct node *node,
                                         const struct profile *profile, uint64_t preferred,
                                         const struct private_link_handler *handler,
                                         void *borrower);
void private_link_give_back(struct private_link *own);
void private_link_set_profile(struct private_link *own, const struct profile *profile);
/* Whether borrowed or idle. NULL if it has gone. */
struct private_link *private_link_find(const struct proxy *proxy, uint64_t serial);

/* Closes those that have been idle for long. */
void private_links_expire(struct proxy *proxy, uint64_t now);

#endif
