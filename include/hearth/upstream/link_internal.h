/* What the three files that make up a link have in common. Nothing else includes this. */
#ifndef HEARTH_UPSTREAM_LINK_INTERNAL_H
#define HEARTH_UPSTREAM_LINK_INTERNAL_H

#include "hearth/net/stream.h"
#include "hearth/resp/framer.h"
#include "hearth/upstream/link.h"

struct link {
    struct call *oldest;
    struct call *newest;
    struct stream *stream; /* NULL between attempts to connect, and once closed */
    struct resp_framer framer;
    const struct link_handler *handler; /* NULL once the owner has let go */
    void *owner;
    struct upstream_context *context;
    struct server *server;
    uint64_t serial;
    uint64_t proved_at;
    uint64_t heard_at; /* when a reply last made progress, or the wait for one began afresh */
    uint64_t ready_at;
    uint64_t received_at; /* when any byte last came */
    uint64_t setup_time;  /* from connecting to the end of the handshake */
    unsigned scripts;     /* among its calls */

    /* Requests wait here until the handshake is accepted: they must not run as someone else. */
    struct buffer held;
    struct handshake handshake; /* its login lies in `login` */
    struct buffer login;
    struct buffer refusal; /* of that login, while the owner looks for another way in */
    unsigned steps_due;
    struct server_info server_info;

    bool tried_without_hello;
    bool reached; /* the server has sent something */
    bool ready;
    bool closed;
    size_t reply_passed; /* bytes of the current reply that have gone on in pieces */
    bool tunnel;
    bool output_ended;
    bool timing;
    size_t unsent_when_timed;
    struct timer timer;
    struct task task; /* connects, or frees */
    struct list place;
    struct socket_address peer;
};

/* In link.c. */
extern const struct stream_handler link_stream_handler;
void link_part_with_owner(struct link *link, enum outcome outcome, const char *reason);
void link_shut(struct link *link, enum outcome outcome, const char *reason, struct slice reply);
void link_start_timing(struct link *link, uint64_t delay);

/* In link_opening.c. */
void link_set_login(struct link *link, struct slice user, struct slice password);
void link_forget_login(struct link *link);
void link_connect(struct link *link);
void link_hear_handshake(struct link *link, struct slice reply);
void link_on_failed(void *owner, const char *reason);
/* Its timer has run out before it was ready. */
void link_on_opening_timer(struct link *link);

#endif
