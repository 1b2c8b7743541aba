/*
 * What a feed tells all workers, and what they ask of it. The feed writes it, on its own thread,
 * and any thread reads it. It may outlast the feed, and is freed with its last reference.
 */
#ifndef HEARTH_UPSTREAM_FEED_STATE_H
#define HEARTH_UPSTREAM_FEED_STATE_H

#include <pthread.h>
#include <stdalign.h>

#include "hearth/net/socket.h"
#include "hearth/resp/slot.h"
#include "hearth/upstream/feed_setup.h"

/* A lease is renewed this many times before it would run out. */
enum {
    HEARTBEATS_PER_LEASE = 5
};

/* A worker takes this before it looks at the tier, so that it vouches for what is found there. */
struct feed_view {
    uint64_t epoch;      /* rises whenever anything may have changed unannounced */
    uint64_t audited_at; /* when the latest answered heartbeat was sent; zero for no lease at all */
    uint64_t fenced_at;  /* the same for any fence */
    enum feed_mode mode;
    int64_t client_id;  /* of the feed's connection */
    bool tracks_inline; /* the server cannot redirect, so pushes come on the links that register */
    bool is_set_up;     /* with FEED_NONE: there is no feed because none is wanted */
};

/* Where the server's name has led. */
struct feed_location {
    uint64_t serial;
    struct socket_address peer; /* empty until one has answered */
    struct error failure;       /* if it is empty */
};

struct feed_state {
    _Atomic uint64_t epoch;
    _Atomic uint64_t audited_at;
    _Atomic uint64_t fenced_at;
    _Atomic uint64_t location_serial;
    _Atomic int64_t client_id;
    _Atomic enum feed_mode mode;
    _Atomic bool is_set_up;
    _Atomic bool is_resting; /* for want of requests it sends no heartbeats, until it is woken */
    _Atomic uint64_t answered_at; /* the server has answered something that was sent then */
    _Atomic bool seems_alive; /* it can be reached, and has not left the feed waiting for long */
    _Atomic bool is_unwell;   /* it answers PING with an error that clients too would get */
    _Atomic bool declines;    /* it turns new connections away */
    _Atomic uint64_t busy_at; /* when it last said that it is busy in a script */
    _Atomic uint64_t run_id;  /* zero if it does not tell */
    _Atomic unsigned quirks;
    _Atomic bool tracks_inline;
    _Atomic bool pauses_observing;
    _Atomic bool describes_users; /* ACL GETUSER can be asked without looking like a change */
    _Atomic bool hides_users;     /* it has refused that */
    _Atomic uint8_t settled_slots[SLOT_COUNT / 8];

    /* From the account: how often a key must have missed, with no write between, to be filled. */
    _Atomic unsigned misses_for_work;
    _Atomic unsigned misses_for_memory;
    _Atomic double share_kept; /* of observed hits */

    /* The workers take from these two, until the account sets them again. */
    alignas(64) _Atomic int64_t first_miss_fills; /* that misses_for_work does not apply to */
    _Atomic int64_t tracking_grant;               /* in bytes */
    _Atomic uint64_t registered_keys;
    _Atomic uint64_t registered_key_bytes;

    _Atomic uint64_t fence_wanted;
    _Atomic bool survey_wanted;
    _Atomic bool waking_wanted;
    _Atomic bool census_wanted;
    _Atomic bool hit_was_wrong;
    _Atomic bool has_traffic;
    struct wakeup *attention; /* of the feed's thread */

    _Atomic size_t references;
    pthread_mutex_t lock; /* for the rest */
    struct feed_location location;
    struct node_report report;
    struct coverage coverage; /* set before the mode is */
    struct traffic traffic;
};

struct feed_state *feed_state_create(struct wakeup *attention);
struct feed_state *feed_state_hold(struct feed_state *state);
/* Accepts NULL. */
void feed_state_release(struct feed_state *state);

/* An epoch begins after the last one's lease has ended, and before its own terms and lease. */
static inline struct feed_view feed_state_view(const struct feed_state *state)
{
    struct feed_view view = {.epoch = state->epoch};
    view.is_set_up = state->is_set_up;
    view.audited_at = state->audited_at;
    view.fenced_at = state->fenced_at;
    view.mode = state->mode;
    view.client_id = state->client_id;
    view.tracks_inline = state->tracks_inline;
    if (state->epoch != view.epoch)
        view = (struct feed_view){0};
    return view;
}

/* Whether the tier may be used for this server at time `now`. */
static inline bool feed_view_is_leased(const struct feed_view *view, uint64_t now, uint64_t lease)
{
    return view->audited_at && now < view->audited_at + lease;
}

/* Whether the server owns this cluster slot, and is not giving it away. */
static inline bool feed_state_slot_is_settled(const struct feed_state *state, int slot)
{
    return state->settled_slots[slot / 8] & (1U << (slot % 8));
}

/* Sees to a fence that is sent no earlier than `time`. All who ask in one turn share it. */
void feed_state_request_fence(struct feed_state *state, uint64_t time);
/* Sets one of its flags that ask something of the feed, and calls for attention. */
void feed_state_signal(struct feed_state *state, _Atomic bool *flag);
/* Takes room in the server's tracking table for this key. False if there is none. */
bool feed_state_register(struct feed_state *state, size_t key_length);
/* Each leaves the source empty. */
void feed_state_add_traffic(struct feed_state *state, struct traffic *traffic);
void feed_state_take_traffic(struct feed_state *state, struct traffic *traffic);
/* Take it after the view of an epoch that is set up. It may be a later epoch's, and then is not
 * used. */
struct coverage feed_state_coverage(struct feed_state *state);
struct feed_location feed_state_location(struct feed_state *state);
/* All but the slots, and the workers' own connections. */
struct node_report feed_state_report(struct feed_state *state, uint64_t lease);

#endif
