/*
 * One connection from an application. It is a list of parts: anyone may read a part, and only the
 * file named beside it writes it. Anyone may ask for a client to be woken or closed. Both happen
 * later, in its own task, so a client never disappears under a caller. serve.c runs that task.
 */
#ifndef HEARTH_PROXY_CLIENT_CLIENT_H
#define HEARTH_PROXY_CLIENT_CLIENT_H

#include "hearth/net/stream.h"
#include "hearth/proxy/pool/private_link.h"

enum client_state {
    CLIENT_CHECKING, /* protected-mode has yet to let it in */
    CLIENT_UNAUTHENTICATED,
    CLIENT_READY,
    CLIENT_TUNNEL,    /* its bytes pass unread */
    CLIENT_FINISHING, /* runs nothing more, and closes once it is owed nothing */
    CLIENT_CLOSED,
    CLIENT_STATES
};

struct client_life {
    enum client_state state;
    uint64_t fence_after; /* a hit needs a fence sent no earlier */
    struct list place;
    struct list waiting_place;
    struct task task;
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

struct client_session {
    struct profile profile; /* with no identity until the upstream has admitted the client */
    struct buffer password;
    uint64_t admitted_at;    /* when its login was last sent and accepted */
    unsigned upstream_state; /* of all its private links together */
    enum reply_mode reply_mode;
    enum admission admission;
    bool no_evict;
    int subscriptions[SUBSCRIPTION_KINDS];
    int64_t redirect_id;
};

/* What an unanswered request keeps the later ones of its client from. */
enum hold {
    HOLD_ALL,
    HOLD_WRITES,       /* it is a read that may yet be forwarded, and must not see them */
    HOLD_HITS,         /* it may write keys that it does not name */
    HOLD_SHARING,      /* it may give the client connection state */
    HOLD_TRANSACTION,  /* until its reply, nobody knows whether a transaction is open */
    HOLD_SUBSCRIPTION, /* nor, likewise, whether the client is subscribed */
    HOLD_KINDS
};

/* Requests from the oldest unanswered one on. */
struct client_queue {
    struct request *oldest;
    struct request *newest;
    size_t count;
    size_t extra_weight; /* of those that count as several in the window */
    size_t window;
    size_t request_bytes;
    size_t held_bytes;     /* of replies that wait for an earlier one */
    size_t gathered_bytes; /* of replies that wait to be merged */
    unsigned holds[HOLD_KINDS];
    uint64_t written; /* a bit, by hash, for each key that a request may write */
    bool blocked;
};

struct client_transaction {
    bool buffered; /* MULTI has been answered here, and the commands wait here for EXEC */
    bool doomed;
    int slot;
    size_t count;
    struct write_set writes;
    struct buffer commands;  /* if buffered all of them; otherwise those that touch the session */
    struct buffer objection; /* the upstream's first error while buffered commands were queued */
};

struct client_limits {
    size_t accounted_memory;
    uint64_t over_soft_limit_since;
    size_t unsent_when_checked;
};

struct client_cork {
    struct list place; /* in none unless it is corked */
    uint64_t since;
};

struct client_binding {
    bool on_private;      /* where its unanswered requests are */
    uint64_t link_serial; /* and the link of the latest */
    struct list private_links;
    struct buffer last_writes; /* an array of `struct last_write` */
};

struct client_read {
    uint64_t scanning_until;
    bool awaits_fence; /* these two keep a read that waits from counting twice */
    bool miss_counted;
};

struct client_input {
    struct resp_parser parser;
    size_t batch_left; /* bytes that had arrived when `fence_after` was last raised */
    bool ended;
    bool dismissed;   /* it is Hearth that has ended it, so the client may still be sending */
    bool unreachable; /* so its reads need not run */
    bool backlogged;  /* waits for its output to drain */
};

struct client {
    struct proxy *proxy;
    struct stream *stream;
    struct client_life life;               /* client/client.c */
    struct client_session session;         /* client/session.c */
    struct client_queue queue;             /* client/request.c */
    struct client_input input;             /* serve.c */
    struct client_read read;               /* read/lookup.c */
    struct client_binding binding;         /* route/binding.c */
    struct client_cork cork;               /* client/cork.c */
    struct client_limits limits;           /* client/limits.c */
    struct client_transaction transaction; /* client/transaction.c */
    struct client_info info;               /* client/client.c */
};

/* Starts its life, with `run` as its task. False if there are maxclients already. */
bool client_start(struct client *client, int descriptor, loop_callback *run);
void client_end(struct client *client);

/* Not for FINISHING or CLOSED. A client that has reached those stays there. */
void client_set_state(struct client *client, enum client_state state);
void client_finish(struct client *client, const char *reason);
void client_close(struct client *client, const char *reason);

static inline bool client_is_active(const struct client *client)
{
    return client->life.state != CLIENT_FINISHING && client->life.state != CLIENT_CLOSED;
}

static inline bool client_is_closed(const struct client *client)
{
    return client->life.state == CLIENT_CLOSED;
}

static inline bool client_is_in_multi(const struct client *client)
{
    return (client->session.upstream_state & STATE_MULTI) || client->transaction.buffered;
}

/* Whether it may have been killed. A connection of its own that is still there shows it was not. */
static inline bool client_is_doubted(const struct client *client)
{
    const struct client_session *session = &client->session;
    return session->profile.identity &&
           session->profile.identity->doubted_at > session->admitted_at && !session->upstream_state;
}

/* The upstream refuses such a client nearly every command. */
static inline bool client_is_resp2_subscriber(const struct client *client)
{
    return (client->session.upstream_state & STATE_SUBSCRIBED) &&
           client->session.profile.protocol == 2;
}

/* Whether it has, or is about to have, state that keeps it off shared links. */
static inline bool client_is_private(const struct client *client)
{
    return client->session.upstream_state || client->queue.holds[HOLD_SHARING] ||
           client->transaction.buffered;
}

static inline size_t client_backlog(const struct client *client)
{
    return client->queue.held_bytes + client->queue.gathered_bytes + stream_unsent(client->stream);
}

void client_wake(struct client *client);
/* The same, but after the other clients have had a turn. */
void client_yield(struct client *client);
/* Wakes it at the next fence, heartbeat or change of nodes. */
void client_await_upstream(struct client *client);
void client_wake_waiting(struct proxy *proxy);
/* The one that has gone longest without being returned from here. There must be one. */
struct client *client_take_turn(struct proxy *proxy);

/* Its hits will need a fence that was sent no earlier. */
void client_require_fence(struct client *client, uint64_t time);

/* These keep its entry in the registry true. */
void client_publish(struct client *client);
void client_publish_memory(struct client *client, size_t total);
void client_set_text(struct client *client, enum client_info_text which, struct slice text);
/* The id that its private link has upstream, or zero. True if another client used the old one. */
bool client_set_upstream_id(struct client *client, int64_t id, int slot);

static inline void client_note_activity(struct client *client, uint64_t now)
{
    atomic_store_explicit(&client->info.active_at, now, memory_order_relaxed);
}

static inline void client_note_command(struct client *client, const struct command *command)
{
    atomic_store_explicit(&client->info.command, command->name, memory_order_relaxed);
}

#endif
