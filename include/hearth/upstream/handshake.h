/* The commands that open a link, and what their replies tell. Holds no state. */
#ifndef HEARTH_UPSTREAM_HANDSHAKE_H
#define HEARTH_UPSTREAM_HANDSHAKE_H

#include "hearth/base/buffer.h"

/* The state that a link is put in before any call is sent. */
struct handshake {
    int protocol;
    struct slice user; /* with NULL data, there is no login */
    struct slice password;
    int database;
    bool no_touch;
    bool identifies;    /* it asks which server this is, if the user may */
    bool reselects;     /* the connection has been used, in any database */
    bool allows_noauth; /* the link is for trying logins, and need only show that it is let in */
};

/* The commands of a handshake, in order. A set of them has one bit for each. */
enum handshake_step {
    HANDSHAKE_HELLO = 1 << 0,
    HANDSHAKE_SELECT = 1 << 1,
    HANDSHAKE_NO_TOUCH = 1 << 2,
    HANDSHAKE_IDENTIFY = 1 << 3
};

/* What the server said of itself in reply. */
struct server_info {
    int64_t client_id;
    char version[32];
    char mode[16];
    uint64_t run_id; /* a hash of it; zero if it was not asked for or not told */
    bool replica;
};

/* For Hearth's own connections. With neither a user nor a password there is no login. */
struct handshake handshake_as(const char *user, const char *password, int protocol);

/* Returns the steps that it wrote. Without HELLO, which RESP3 needs all the same, AUTH or PING is
 * first. */
unsigned handshake_write(const struct handshake *handshake, bool lacks_hello, struct buffer *out);
/* Of a reply to INFO server. */
uint64_t handshake_read_run_id(struct slice reply);
struct server_info handshake_read_hello(struct slice reply);
bool handshake_is_refusal(struct slice reply);
/* Up to any quotation of the command's arguments, which may hold a password. */
struct slice handshake_error_text(struct slice reply);

bool server_info_is_at_least(const struct server_info *server, int64_t major, int64_t minor);

#endif
