/*
 * The upstream nodes that one worker sends to, and which one serves a slot. It follows the
 * supervisor's news. A standalone upstream, or the primary behind Sentinels, is a single node that
 * serves all slots. The topology owns the nodes; whoever points to one stops in `node_leaving`.
 */
#ifndef HEARTH_UPSTREAM_TOPOLOGY_H
#define HEARTH_UPSTREAM_TOPOLOGY_H

#include "hearth/upstream/catalog.h"
#include "hearth/upstream/supervisor.h"

enum {
    NO_SLOT = -1
};

struct node {
    struct list place;
    struct topology *topology;
    struct server *server;
    uint64_t serial;
    int first_slot;           /* NO_SLOT if it serves none */
    uint64_t named_at;        /* by a redirect, while it was in no map; otherwise zero */
    struct feed_state *feed;  /* NULL until it is in a map */
    uint64_t location_serial; /* of the feed's, which its links follow */
    struct tally tally;
};

struct topology_handler {
    /* Its links are dropped right after this, and then it is freed. */
    void (*node_leaving)(void *owner, struct node *node);
    /* More is known about the nodes. Whether there are slots may have changed. */
    void (*progressed)(void *owner);
    void (*catalog_changed)(void *owner);
};

struct topology {
    struct upstream_context *context;
    struct supervisor *supervisor;
    const struct topology_handler *handler;
    void *owner;
    struct list nodes;
    struct node **slots; /* NULL outside a cluster */
    struct node *single; /* outside a cluster, the node that serves, if there is one */
    struct catalog catalog;
    bool has_catalog; /* COMMAND has been answered, if only with an error */
    bool stopped;
    uint64_t searching_until; /* requests wait for a map until then */
    struct error trouble;     /* why there may be no node */
};

void topology_start(struct topology *topology, struct upstream_context *context,
                    struct supervisor *supervisor, const struct topology_handler *handler,
                    void *owner);
/* Requests in flight still finish. The catalog stays, for its owner to free. */
void topology_stop(struct topology *topology);
/* At each heartbeat. */
void topology_maintain(struct topology *topology);
/* Hands each node's counts to its account. */
void topology_report_traffic(struct topology *topology);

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

/* One that is importing its first slot has keys already. */
static inline bool node_has_keys(const struct node *node)
{
    return node->first_slot != NO_SLOT || node->named_at;
}

static inline bool node_slot_is_settled(const struct node *node, int slot)
{
    return node->feed && feed_state_slot_is_settled(node->feed, slot);
}

void node_report(const struct node *node, struct node_report *report);

#endif
