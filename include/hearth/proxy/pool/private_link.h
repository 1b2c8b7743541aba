/*
 * Upstream connections that one client has to itself, at most one for each node. A client holds
 * them while it has state or requests on them. Then the clean ones wait in the worker's pool for
 * the next client of the same profile.
 */
#ifndef HEARTH_PROXY_POOL_PRIVATE_LINK_H
#define HEARTH_PROXY_POOL_PRIVATE_LINK_H

#include "hearth/proxy/client/client.h"

struct private_link {
    struct list place; /* in its client's list, or in the pool */
    struct proxy *proxy;
    struct client *client; /* NULL in the pool */
    struct node *node;
    struct link *link;
    struct profile profile; /* only in the pool; otherwise it is the client's */
    uint64_t idle_since;
    int subscriptions[SUBSCRIPTION_KINDS];
    bool watching;
    bool dirty; /* never to be used by another client */
};

/* At least this many more links can be had. */
size_t private_link_room(const struct proxy *proxy);
struct private_link *private_link_find(const struct client *client, const struct node *node);
/* NULL at max-private-connections. The client must hold none for this node. */
struct private_link *private_link_acquire(struct client *client, struct node *node,
                                          const struct profile *profile);
/* Takes the link with this serial from the pool or from the client's lane, if it is there. */
struct private_link *private_link_reclaim(struct client *client, struct node *node,
                                          uint64_t serial);

/* Keeps the links that the client holds now from ever serving another. */
void private_link_soil_all(struct client *client);
/* For a client with no state and no requests. */
void private_link_return_all(struct client *client);
/* Closes them, which ends any wait and all state upstream. */
void private_link_discard_all(struct client *client);
/* Closes those in the pool that have been idle since before `time`. */
void private_link_expire(struct proxy *proxy, uint64_t time);

#endif
