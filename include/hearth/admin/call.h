/* One admin command as it is run, and the state of the connection that sent it. */
#ifndef HEARTH_ADMIN_CALL_H
#define HEARTH_ADMIN_CALL_H

#include "hearth/admin/host.h"

/* A PURGE with a pattern, which takes many steps. */
struct purge {
    bool running;
    struct buffer pattern;
    struct cache_cursor cursor;
    size_t dropped;
};

/* Owned by its session. */
struct caller {
    int64_t id;
    int protocol;
    bool authenticated;
    bool is_of_sentinel; /* it has come to that port, which takes any login */
    struct address reached;
    struct buffer subscriptions[2]; /* there: its channels and its patterns, in RESP */
    bool leaving;                   /* is to be closed once its replies are written */
    struct buffer name;
    struct purge purge; /* no other command runs until it is over */
};

/* A command writes exactly one reply to `out`, unless it starts a purge. */
struct call {
    struct host *host;
    struct caller *caller;
    const struct slice *arguments; /* what follows the command and any subcommand */
    size_t count;
    struct buffer *out;
};

#endif
