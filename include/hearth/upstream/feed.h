/*
 * The one connection on which a worker hears of a server's changes, and the proof that it is
 * hearing them. Once a PING on it is answered, every change made before the PING was sent has
 * been passed on: that is a fence. A heartbeat is a fence that also audits the server for silent
 * changes, and it grants a lease. The feed is embedded in its owner, and reconnects by itself.
 */
#ifndef HEARTH_UPSTREAM_FEED_H
#define HEARTH_UPSTREAM_FEED_H

#include "hearth/resp/slot.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/feed_setup.h"

struct feed_handler {
    void (*key_changed)(void *owner, struct slice key);
    /* Anything may have changed, or the feed has been lost. */
    void (*all_changed)(void *owner);
    void (*fence_ended)(void *owner);
};

/* The fence in flight. There is at most one. */
struct fence {
    uint64_t sent_at; /* zero when there is none */
    unsigned pings_due;
    bool audits;
    bool spoiled;
};

/* What the latest audit saw. */
struct findings {
    bool known;
    uint64_t changes;
    uint64_t modules;
    uint64_t info_calls;
};

/* Denials that weaken a promise. Each is logged once. */
enum weakness {
    WEAK_WITHOUT_INFO,
    WEAK_WITHOUT_FLUSHES,
    WEAK_WITHOUT_TRACKING,
    WEAK_WITHOUT_CONFIG,
    WEAK_WITHOUT_SLOTS
};

struct feed {
    uint64_t fenced_at;  /* when the latest answered fence was sent */
    uint64_t audited_at; /* the same for heartbeats; zero when there is no lease at all */
    bool field_ttls;     /* the server may expire single hash fields */
    struct feed_setup setup;
    struct link *link; /* NULL between connections */

    struct server *server;
    struct catalog *catalog;
    const struct feed_handler *handler;
    void *owner;
    struct timer timer; /* the heartbeat, or the next attempt to get one going */
    struct task fence_task;
    struct fence fence;
    struct findings findings;
    bool fence_wanted;
    bool audit_wanted;
    bool asked_commands;
    unsigned denied_questions;
    unsigned weaknesses_logged;
    struct error status; /* why the mode is what it is, as last logged */
    uint64_t slots_digest;
    uint8_t settled_slots[SLOT_COUNT / 8];
};

/* A lease is renewed this many times before it would run out. */
enum {
    HEARTBEATS_PER_LEASE = 5
};

void feed_start(struct feed *feed, struct server *server, struct catalog *catalog,
                const struct feed_handler *handler, void *owner);
void feed_stop(struct feed *feed);
/* Connects and negotiates afresh. */
void feed_restart(struct feed *feed);
/* Sends the next heartbeat without waiting out the interval. */
void feed_beat_now(struct feed *feed);

/* False if the server cannot be reached, or has left the feed waiting for long. */
bool feed_seems_alive(const struct feed *feed, uint64_t now);
/* Whether the tier may be used for this server at time `now`. */
bool feed_is_leased(const struct feed *feed, uint64_t now);
/* Whether the server owns this cluster slot, and is not giving it away. */
bool feed_slot_is_settled(const struct feed *feed, int slot);
/* Sees to a fence that is sent no earlier than `time`. All who ask in one turn share it. */
void feed_request_fence(struct feed *feed, uint64_t time);

#endif
