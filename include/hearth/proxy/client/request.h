/*
 * A client's request that awaits a reply from elsewhere, and the queue that gives replies back in
 * request order. A request frees itself once it is answered and shown. If its client goes first
 * it lives on without one, since its write must still take effect on the tier.
 */
#ifndef HEARTH_PROXY_CLIENT_REQUEST_H
#define HEARTH_PROXY_CLIENT_REQUEST_H

#include "hearth/proxy/client/client.h"

/* Beside NO_SLOT. */
enum {
    MANY_SLOTS = -2
};

enum request_state {
    REQUEST_NEW,
    REQUEST_JOINED,    /* waits for another request's fill */
    REQUEST_QUEUED,    /* waits for its turn on the login link, or for its key to be registered */
    REQUEST_SENT,      /* a link holds its call */
    REQUEST_RETRY,     /* waits to be sent again */
    REQUEST_RECEIVING, /* a part of its reply has come */
    REQUEST_ANSWERED,
    REQUEST_STATES
};

/* Sees the whole reply, or the failure, and returns what to show; it may build that in `out`. */
typedef struct slice request_filter(struct request *request, struct slice reply,
                                    struct buffer *out);

struct request {
    struct call call;
    struct request *next;
    struct proxy *proxy;
    struct client *client; /* NULL once it has gone */
    const struct command *command;
    enum request_state state;
    unsigned flags; /* of the command, with these arguments */
    int slot;
    uint8_t holds; /* one bit for each enum hold */
    bool privately;
    bool muted;
    bool may_have_run;
    bool is_observed_hit;
    uint16_t extra_weight; /* it stands for this many more requests */
    size_t size;
    struct write_set writes;
    struct buffer bytes;  /* a copy, if it may be resent or read again */
    struct buffer spare;  /* for that, from the last request that had this memory */
    struct link *link;    /* that it was last sent on */
    uint64_t node_serial; /* of that link's node, or zero; for a retry, of the node to try */

    request_filter *filter;
    /* Optional: sends it in a way of its own. */
    void (*send)(struct request *request, struct link *link);
    void *context;     /* for those two */
    size_t number;     /* likewise */
    struct memo *memo; /* its own copy of the job's, or NULL */
    void *fetch;       /* for whoever in read/ has replaced call.done */

    struct buffer reply;     /* until its turn */
    struct buffer followers; /* replies that were ready before it */
    struct list place;       /* among a fill's joiners, or the retries */
    uint64_t first_sent_at;
    bool precedes_pushes; /* the upstream has given some of its reply */
    bool last;            /* the client is closed after it */

    /* For route/retry.c and cluster/redirect.c. */
    uint8_t redirects;
    bool put_off; /* after a redirect, it has had to wait */
    bool asking;
    bool asking_refused;
    void (*resend)(struct request *request);
};

void request_start_queue(struct client *client);
/* Puts it at the end of the client's queue. */
struct request *request_create(struct client *client, const struct command *command, size_t size);
void request_set_state(struct request *request, enum request_state state);
/* Sets its `bytes`, unless it has them. */
void request_keep(struct request *request, struct slice bytes);
/* Until it is answered. Harmless if it has that hold already, or no client. */
void request_hold(struct request *request, enum hold hold);
/* It counts as this many in the client's window, since its reply is that many in one. */
void request_weigh(struct request *request, uint16_t weight);
/* The client counts as blocked until its queue is empty. */
void request_block(struct request *request);
/* For each key among its `writes`. */
void request_note_write(struct request *request, uint64_t hash);
/* False is certain: no unanswered request of the client's writes this key. */
static inline bool request_may_be_writing(const struct client *client, uint64_t hash)
{
    return client->queue.written >> (hash % 64) & 1;
}

/* Whether it keeps its connection from all other use, for as long as the client likes. */
static inline bool request_lasts_long(const struct request *request)
{
    return (request->flags & COMMAND_BLOCKS) || command_is(request->command, TRAIT_SUBSCRIPTION) ||
           request->command->role == ROLE_MONITOR;
}

bool request_is_writing(const struct client *client, uint64_t hash);
/* Whether it may be run again by another way, for which it has to keep its bytes. */
bool request_is_repeatable(const struct request *request);

/* Sends `bytes` as this request. Huge ones at the front of the client's input are taken from it. */
void request_send(struct request *request, struct link *link, struct slice bytes);
/* Gives the client a piece of the reply, or with request_finish the last of it. */
void request_show(struct request *request, struct slice bytes);
void request_finish(struct request *request, struct slice bytes);
/* Counts bytes that are kept elsewhere for the client, or no longer are, in its backlog. */
void request_count_gathered(struct client *client, size_t added, size_t released);
void request_free_spares(struct proxy *proxy);
/* Detaches all of a client's requests. */
void request_orphan_all(struct client *client);

/* Answers the request being dispatched, here and now. */
void request_answer(struct client *client, struct slice reply);
/* The same for several in a row, whose replies are not silenced. */
void request_answer_all(struct client *client, const struct slice *replies, size_t count);
/* With an error that Redis too would give. */
void request_answer_error(struct client *client, const char *text);
/* With one that it would not, after "ERR Hearth ". A client that cannot be told is closed. */
void request_refuse(struct client *client, const char *text);
/* Passes on what the upstream sent unasked, after every reply that it has sent so far. */
void request_push(struct client *client, struct slice frame);

#endif
