/*
 * The upstream nodes that a worker sends to, and which one serves a slot. A standalone upstream,
 * or the primary behind Sentinels, is a single node that serves them all. The topology owns the
 * nodes; whoever keeps a pointer to one drops it in `node_leaving`.
 */
#ifndef HEARTH_UPSTREAM_TOPOLOGY_H
#define HEARTH_UPSTREAM_TOPOLOGY_H

#include "hearth/upstream/discovery.h"
#include "hearth/upstream/feed.h"

enum {
    NO_SLOT = -1
};

struct node {
    struct list place;
    struct topology *topology;
    struct server *server;
    uint64_t serial;
    int first_slot;    /* NO_SLOT if it serves none */
    uint64_t named_at; /* by a redirect, while it was in no map; otherwise zero */
    struct feed feed;
};

struct topology_handler {
    void (*key_changed)(void *owner, struct slice key);
    void (*node_changed)(void *owner, struct node *node);
    /* Its links are dropped right after this, and then it is freed. */
    void (*node_leaving)(void *owner, struct node *node);
    /* A fence has ended, or more is known about the nodes. */
    void (*progressed)(void *owner);
};

struct topology {
    struct upstream_context *context;
    const struct topology_handler *handler;
    void *owner;
    struct list nodes;
    struct node **slots; /* NULL outside a cluster */
    struct node *single; /* outside a cluster, the node that serves, if there is one */
    struct catalog catalog;
    const struct discovery *discovery;
    void *watch;
    uint64_t searching_until; /* requests wait for a map until then */
    size_t failures;
    uint64_t complained_at;
    uint64_t doubted_at;
    struct error trouble; /* why there may be no node */
};

/* Starts on a zeroed topology, or again after topology_stop. */
void topology_start(struct topology *topology, struct upstream_context *context,
                    const struct topology_handler *handler, void *owner);
/* Requests in flight still finish. The catalog stays, for its owner to free. */
void topology_stop(struct topology *topology);
/* After the context's configuration has changed from `old`. */
void topology_configure(struct topology *topology, const struct config *old);

/* NULL if no node serves it. For NO_SLOT, the first node that can be reached. */
struct node *topology_node(const struct topology *topology, int slot);
/* NULL if it has left. */
struct node *topology_node_by_serial(const struct topology *topology, uint64_t serial);
/* The serving nodes, in slot order: start with NO_SLOT, and go on with a node's first slot. */
struct node *topology_node_after(const struct topology *topology, int first_slot);

/*
 * The node that a redirect names. One that is not known yet is added only if the redirect is
 * `trusted` to come from Redis itself; otherwise the result is NULL until the cluster confirms it.
 */
struct node *topology_follow(struct topology *topology, const struct address *address,
                             int moved_slot, bool trusted);
/* A reply suggests that what is known of the upstream is out of date. */
void topology_doubt(struct topology *topology);

/* One that is importing its first slot has keys already. */
static inline bool node_has_keys(const struct node *node)
{
    return node->first_slot != NO_SLOT || node->named_at;
}

void node_report(const struct node *node, struct node_report *report);

#endif
