/*
 * Gets a link of the pool logged in as its user, even after the user's password has changed: with
 * any password that still works, or else by taking over the connection of another of the user's
 * links. The link's owner embeds it.
 */
#ifndef HEARTH_PROXY_POOL_LINK_LOGIN_H
#define HEARTH_PROXY_POOL_LINK_LOGIN_H

#include "hearth/proxy/pool/identity.h"

enum offer {
    OFFER_NONE,
    OFFER_LATER,
    OFFER_NOW
};

struct link_login;

/* Whether the link can do without its connection. If `is_wanted`, it begins to make it free. */
typedef enum offer link_login_offer(struct link_login *login, const struct link_login *taker,
                                    bool is_wanted);

struct link_login {
    struct list place; /* among its identity's links */
    struct list turn;  /* among the refused ones */
    struct proxy *proxy;
    struct node *node;
    const struct profile *profile; /* the owner's */
    struct link *link;
    link_login_offer *offer;
    bool is_shared;
    bool is_for_long; /* so it may not have a connection that others rely on */
};

void link_logins_start(struct proxy *proxy);
void link_logins_stop(struct proxy *proxy);

/* Takes one with its proxy, node, profile and offer set. The handler's `refused` must pass on. */
struct link *link_login_open(struct link_login *login, bool identifies,
                             const struct link_handler *handler, void *owner);
void link_login_on_refused(struct link_login *login);
/* Whether the user has a shared link that is ready: any, or another to the node of `beside`. */
bool link_login_has_shared(const struct identity *identity, const struct link_login *beside);
/* Before its profile takes this identity. */
void link_login_move(struct link_login *login, struct identity *identity);
/* When the owner parts with the link. */
void link_login_end(struct link_login *login);

#endif
