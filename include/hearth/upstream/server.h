/*
 * How to reach one upstream server: its name, what that resolves to, and how long to stay away
 * after a failure. Only a feed's server looks its name up. Each worker's is directed to the address
 * that the feed has reached, so that the feed never watches one machine while the reads go to
 * another. One thread uses it, and it is freed with its last reference.
 */
#ifndef HEARTH_UPSTREAM_SERVER_H
#define HEARTH_UPSTREAM_SERVER_H

#include "hearth/net/resolver.h"
#include "hearth/upstream/context.h"
#include "hearth/upstream/handshake.h"

/* What lookups have said of the address in use. */
struct name_history {
    uint64_t listed_at;
    uint64_t returned_at; /* after it had been missing, as when a name gives several in turn */
    bool is_missing;
    bool is_routine;    /* nothing has gone wrong that calls for the lookup under way */
    bool is_distrusted; /* the next lookup is followed whatever came before */
};

struct server {
    struct upstream_context *context;
    struct address address;
    char *tls_name; /* NULL for a plain server */
    unsigned references;
    bool retired;            /* its node has left, and no link may be opened */
    struct server_info info; /* from the latest handshake; zeroed before the first */

    struct resolution resolution;
    size_t candidate; /* the address in use */
    bool needs_lookup;
    bool directed;
    bool awaits_direction; /* the address may be about to change */
    struct lookup *lookup;
    struct list waiting; /* tasks, for the lookup's end */
    struct socket_address answered_at;
    struct name_history history;
    size_t
        rank; /* optional, from one: which of the name's addresses, in sorted order, to try first */

    uint64_t back_off; /* zero while it is reachable */
    uint64_t down_since;
    uint64_t lost_at; /* when a link that was ready last failed */
    bool holds_links; /* through the first part of an outage */
    bool declined;    /* it has turned the latest connection away */
    bool lacks_hello;
    const _Atomic uint64_t *busy_at; /* optional: when it last said that it is busy in a script */
    uint64_t retry_at;
    struct error failure;

    /* Optional: it has answered from a new address, or has begun or ceased to be reachable. */
    void (*changed)(void *owner);
    void *owner;
};

enum server_readiness {
    SERVER_READY,
    SERVER_LOOKING_UP,
    SERVER_BACKING_OFF
};

/* With `tls`, the certificate must be for `tls_name`, or for the host if that is empty. */
struct server *server_create(struct upstream_context *context, const struct address *address,
                             bool tls, const char *tls_name);
/* The same for a data node, as configured. `host_name` is what the node announces, or empty. */
struct server *server_create_node(struct upstream_context *context, const struct address *address,
                                  const char *host_name);
struct server *server_hold(struct server *server);
void server_release(struct server *server);

/* Where to connect now. While the name is being looked up, `retry` is kept and deferred later. */
enum server_readiness server_locate(struct server *server, struct task *retry,
                                    struct socket_address *peer);
/* A connection could not be made. True if there is another address to try at once. */
bool server_note_failure(struct server *server, const struct socket_address *peer,
                         const char *reason);
/* True if the name has come to mean another machine than before. */
bool server_note_answer(struct server *server, const struct socket_address *peer);
/*
 * Takes the place of lookups. `peer` is empty while no address has answered, and `failure` then
 * says why, or is empty too. True if that is another machine than before.
 */
bool server_direct(struct server *server, const struct socket_address *peer, const char *failure);
/* Whether it is still early enough in an outage to wait for its end. */
bool server_may_return(const struct server *server);
/* Someone else has had word of it, so the next connection need not wait out the back-off. */
void server_allow_retry(struct server *server);
void server_note_loss(struct server *server);
/* Looks the name up as a matter of routine. True if it has come to mean another address. */
bool server_check_name(struct server *server);
/* Has the next connection look the name up again. */
void server_doubt_address(struct server *server);

#endif
