/*
 * One connection from an application: its session, and the replies that it is owed. Anyone may
 * ask for a client to be woken or closed. Both happen later, in its own task, so a client never
 * disappears under a caller. serve.c runs that task, and owns the client.
 */
#ifndef HEARTH_PROXY_CLIENT_CLIENT_H
#define HEARTH_PROXY_CLIENT_CLIENT_H

#include "hearth/net/stream.h"
#include "hearth/proxy/core/worker.h"
#include "hearth/proxy/pool/identity.h"

enum client_state {
    CLIENT_ACTIVE,
    CLIENT_FINISHING, /* runs nothing more, and closes once it is owed nothing */
    CLIENT_CLOSED
};

/* What an unanswered request keeps the later ones of its client from. */
enum hold {
    HOLD_ALL,
    HOLD_WRITES,  /* it is a read that may yet be forwarded, and must not see them */
    HOLD_HITS,    /* it may write keys that it does not name */
    HOLD_SHARING, /* it may give the client connection state */
    HOLD_KINDS
};

/* What the upstream said, just now, to a client that has not logged in. */
enum admission {
    ADMISSION_UNKNOWN,
    ADMISSION_REFUSED,
    ADMISSION_FAILED
};
enum reply_mode {
    REPLIES_ON,
    REPLIES_OFF,
    REPLIES_SKIP
};
enum subscription {
    SUBSCRIPTION_CHANNEL,
    SUBSCRIPTION_PATTERN,
    SUBSCRIPTION_SHARD,
    SUBSCRIPTION_KINDS
};

/* Connection state that lives upstream. With any of it, a client stays on private links. */
enum upstream_state {
    STATE_MULTI = 1 << 0,
    STATE_WATCH = 1 << 1,
    STATE_SUBSCRIBED = 1 << 2,
    STATE_MONITOR = 1 << 3,
    STATE_TRACKING = 1 << 4,
    STATE_PINNED = 1 << 5,
    STATE_TUNNEL = 1 << 6
};

struct transaction {
    struct write_set writes;
    struct buffer commands;  /* in a cluster all of them; otherwise those that touch the session */
    struct buffer objection; /* the cluster's first error while they were queued */
    size_t count;
    int slot;
    bool doomed;
};

struct client {
    struct proxy *proxy;
    struct stream *stream;
    enum client_state state;
    enum reply_mode reply_mode;
    unsigned upstream_state;
    struct profile profile; /* with no identity until the upstream has admitted the client */
    struct resp_parser parser;

    /* Requests from the oldest unanswered one on. */
    struct request *oldest;
    struct request *newest;
    size_t request_count;
    size_t window;
    size_t request_bytes;
    size_t held_bytes;     /* of replies that wait for an earlier one */
    size_t gathered_bytes; /* of replies that wait to be merged */
    unsigned holds[HOLD_KINDS];
    bool on_private;      /* where those requests are */
    uint64_t link_serial; /* and on which link, outside a cluster */

    uint64_t fence_after; /* a hit needs a fence sent no earlier */
    size_t batch_left;    /* input bytes that had arrived when that was last raised */

    enum admission admission;
    bool needs_screening; /* by protected-mode */
    bool input_ended;
    bool unreachable;  /* so its reads need not run */
    bool backlogged;   /* waits for its output to drain */
    bool awaits_fence; /* these two keep a request that waits from counting twice */
    bool miss_counted;
    bool blocked;
    bool no_evict;
    uint64_t over_soft_limit_since;
    size_t accounted_memory;
    int subscriptions[SUBSCRIPTION_KINDS];
    int64_t redirect_id;
    struct transaction transaction;
    struct buffer trails; /* a `struct trail` for each node that it has written to */
    struct list private_links;

    struct list place;
    struct list waiting_place;
    struct task task;
    struct client_info info;
};

/* The link that carried a client's latest write to a node, which is what WAIT is about. */
struct trail {
    uint64_t node_serial;
    uint64_t link_serial; /* or one of these two */
};

/* Its writes took several links, and the latest of them may have changed nothing. */
#define TRAIL_FORKED 0
/* The client has been told that they cannot be waited for. The next write starts afresh. */
#define TRAIL_LOST UINT64_MAX

void client_wake(struct client *client);
/* Wakes it at the next fence, heartbeat or change of nodes. */
void client_await_upstream(struct client *client);
void client_wake_waiting(struct proxy *proxy);
void client_finish(struct client *client, const char *reason);
void client_close(struct client *client, const char *reason);

static inline bool client_has_upstream_state(const struct client *client)
{
    return client->upstream_state || client->holds[HOLD_SHARING];
}

static inline size_t client_backlog(const struct client *client)
{
    return client->held_bytes + client->gathered_bytes + stream_unsent(client->stream);
}

void client_set_identity(struct client *client, struct identity *identity);
void client_forget_transaction(struct client *client);
/* `replaces` says that this link vouches for the earlier writes too. */
void client_note_trail(struct client *client, struct trail trail, bool replaces);

const struct config_output_limit *client_output_limit(const struct client *client);
/* After its buffers have changed: enforces the hard limits. */
void client_account(struct client *client);
/* Brings its card up to date. */
void client_publish(struct client *client);

#endif
