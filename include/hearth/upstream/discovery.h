/*
 * The ways of finding out which servers make up the upstream: from the configuration, from
 * Sentinels, or from a cluster's own nodes. `start` makes a watch, which `stop` frees.
 */
#ifndef HEARTH_UPSTREAM_DISCOVERY_H
#define HEARTH_UPSTREAM_DISCOVERY_H

#include "hearth/upstream/context.h"

/* Outside a cluster there is one range, of all slots. */
struct slot_range {
    int first;
    int last;
    struct address primary;
    char host_name[256]; /* as announced, or empty */
};

struct discovery_handler {
    /* The ranges last only for the call, which may come before `start` has returned. */
    void (*mapped)(void *owner, const struct slot_range *ranges, size_t count);
    /* In answer to `confirm`: it is a primary of the cluster, though perhaps of no slot yet. */
    void (*confirmed)(void *owner, const struct address *address);
    /* For the clients that wait. The watch itself says in the log what is worth saying. */
    void (*failed)(void *owner, const char *reason);
};

/* The functions but `start` may be NULL, where there is nothing to do. */
struct discovery {
    void *(*start)(struct upstream_context *context, const struct discovery_handler *handler,
                   void *owner);
    void (*stop)(void *watch);
    /* There is reason to think that the map has changed. */
    void (*refresh)(void *watch);
    /* There is reason to think that the source of the map is cut off, or out of date. */
    void (*doubt)(void *watch);
    /* Asks whether an address that came from a doubtful source belongs to the upstream. */
    void (*confirm)(void *watch, const struct address *address);

    bool has_slots;
    bool names_any_server; /* the address stays the same when another server takes over */
    bool deposes;          /* a server that leaves the map may lose the writes that it takes */
    const char *departure; /* why a server that leaves the map is given up */
    const char *authority; /* who names the primaries, for the log */
};

const struct discovery *discovery_of(const struct config *config);

/* For a `mapped` with one server that has every slot. */
void discovery_map_single(const struct discovery_handler *handler, void *owner,
                          const struct address *address);

#endif
