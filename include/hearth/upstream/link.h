/*
 * One connection to an upstream server. Requests go out in order, and each reply goes, framed but
 * not decoded, to the call that has waited longest. A link never reconnects and never resends:
 * after any doubt it closes, so no reply can reach the wrong call.
 *
 * The owner lets go with link_close or link_release, or is told by `closed` that it must forget
 * the link. Calls belong to their senders, and each hears one final outcome whatever happens.
 */
#ifndef HEARTH_UPSTREAM_LINK_H
#define HEARTH_UPSTREAM_LINK_H

#include "hearth/upstream/handshake.h"
#include "hearth/upstream/server.h"

struct link;

/* Every outcome but a piece is final. With a failure, the reply is a RESP error. */
enum outcome {
    OUTCOME_PIECE,    /* part of a large reply; the last part is OUTCOME_ANSWERED */
    OUTCOME_ANSWERED, /* perhaps with an error */
    OUTCOME_DECLINED, /* not sent: the server gave this error to the handshake */
    OUTCOME_REFUSED,  /* not sent: the server refused the login */
    OUTCOME_UNSENT,   /* not sent: there was no connection */
    OUTCOME_LOST      /* it may or may not have run */
};

/* Whether the server has run, or may have run, the request. */
static inline bool outcome_may_have_run(enum outcome outcome)
{
    return outcome == OUTCOME_PIECE || outcome == OUTCOME_ANSWERED || outcome == OUTCOME_LOST;
}

struct call {
    struct call *next;
    void (*done)(struct call *call, struct slice reply, enum outcome outcome);
    uint64_t sent_at; /* set by the sender, to a time no later than link_send */
    bool blocks;      /* so upstream-timeout does not apply */
    bool in_pieces;   /* takes a reply above cache-max-reply-size as it arrives */
    bool timed;       /* counts in the latency histogram */
};

struct link_handler {
    /* Optional: the handshake has been accepted. */
    void (*ready)(void *owner);
    /* Optional: sees each frame first, and says if it was no reply. Otherwise pushes are dropped.
     */
    bool (*on_frame)(void *owner, struct slice frame);
    /* `outcome` is what the waiting calls are about to hear, unless they can still finish. */
    void (*closed)(void *owner, enum outcome outcome, const char *reason);
};

/* Never fails at once. */
struct link *link_open(struct server *server, const struct handshake *handshake,
                       const struct link_handler *handler, void *owner);
/* Closes now. The waiting calls fail before it returns. */
void link_close(struct link *link);
/* Closes once the waiting calls are answered, or when only a blocked one is left. */
void link_release(struct link *link);
/* Connects once, only to find out whether the name now leads to another machine. */
void link_probe(struct server *server);
void link_hand_over(struct link *link, const struct link_handler *handler, void *owner);
/* Takes every link to `server` (or to any, if NULL) from its owner, and releases or closes it. */
void link_drop_all(struct upstream_context *context, const struct server *server,
                   const char *reason, bool gracefully);

/* Releases every link to `server` that leads elsewhere than the address that answered last. */
void link_drop_strays(struct server *server);

/* After upstream-timeout has changed. */
void link_retime_all(struct upstream_context *context);

/* Queues the call, and returns the buffer to which the caller must append its request. */
struct buffer *link_send(struct link *link, struct call *call);
/* From now on, bytes pass unframed: out through this buffer, and in through `overhear`. */
struct buffer *link_tunnel(struct link *link);
bool link_is_tunnel(const struct link *link);

/*
 * Once what is queued has been written, tells the server that no more will come. It then answers
 * what it can at once, and closes rather than block. No call may follow.
 */
void link_end_output(struct link *link);
bool link_has_ended_output(const struct link *link);

/* With OUTCOME_DECLINED: the command that got the error. */
enum handshake_step link_declined_step(const struct link *link);
/* Unique within the worker, and never zero. */
uint64_t link_serial(const struct link *link);
const struct address *link_address(const struct link *link);
void *link_owner(const struct link *link);
/* NULL until the handshake has been accepted. */
const struct server_info *link_server_info(const struct link *link);
/* The connection was certainly alive at the server at this time. */
uint64_t link_proved_at(const struct link *link);
/* Since when the oldest call has waited with no byte arriving, or NEVER. */
uint64_t link_silent_since(const struct link *link);
/* The call that the next reply is for, or NULL. */
struct call *link_oldest_call(const struct link *link);
size_t link_unsent(const struct link *link);
size_t link_count(const struct server *server);

#endif
