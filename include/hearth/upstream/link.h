/*
 * One connection to an upstream server. Requests go out in order, and each reply goes, framed but
 * not decoded, to the call that has waited longest. Once ready it never reconnects or resends:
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
    OUTCOME_REJECTED, /* not run, for a reason of Hearth's own; never from a link */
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
    bool runs_code;   /* so it may take as long as the server says that it is busy */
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
    /* Optional: in place of closing, it waits for link_log_in_as, link_take_over or link_give_up.
     */
    void (*refused)(void *owner);
    /* Optional: in place of closing, once it is ready. */
    void (*timed_out)(void *owner);
};

/* Never fails at once. */
struct link *link_open(struct server *server, const struct handshake *handshake,
                       const struct link_handler *handler, void *owner);
/* These four are for a link whose login has been refused; link_take_over for a new one too. */
struct slice link_refused_password(const struct link *link);
void link_log_in_as(struct link *link, struct slice user, struct slice password);
/* The donor is ready and has no calls, and is logged in as the same user. It is closed as unsent.
 */
void link_take_over(struct link *link, struct link *donor);
void link_give_up(struct link *link);

/* Closes now. The waiting calls fail before it returns. */
void link_close(struct link *link);
/* The same for anyone who finds it unsound, and the owner is told. */
void link_abandon(struct link *link, const char *reason);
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

/* Closes every link to `server` that was ready by then. */
void link_drop_older(struct server *server, uint64_t time, const char *reason);
/* The same, if it has heard nothing since. */
void link_drop_silent(struct server *server, uint64_t since, const char *reason);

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
/* Whether a script or a large reply would keep one more call waiting. */
bool link_is_congested(const struct link *link, uint64_t now);
bool link_has_script(const struct link *link);
/* The call that the next reply is for, or NULL. */
struct call *link_oldest_call(const struct link *link);
size_t link_unsent(const struct link *link);
bool link_any_is_ready(const struct server *server);
size_t link_count(const struct server *server);

#endif
