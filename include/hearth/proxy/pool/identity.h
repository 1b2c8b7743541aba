/*
 * A user that the upstream has let in, or the lack of one. Clients with the same identity may share
 * links and replies, whatever their passwords; no others do. The worker's pool owns it.
 */
#ifndef HEARTH_PROXY_POOL_IDENTITY_H
#define HEARTH_PROXY_POOL_IDENTITY_H

#include "hearth/proxy/core/worker.h"

struct identity {
    struct list place;
    struct list scopes;
    struct list links; /* of `struct link_login`, shared and private */
    size_t holders;
    size_t clients; /* among those */
    uint64_t released_at;
    uint64_t
        doubted_at;    /* its connections may have been killed then, so older logins do not count */
    struct slice user; /* NULL data for the anonymous one */
    struct user *record; /* likewise NULL */
    char storage[];
};

/* All the connection state that decides what a reply looks like. */
struct profile {
    struct identity *identity;
    int database;
    uint8_t protocol;
    bool no_touch;
};

/* Finds or adds it, holds it, and makes it the last of the list. */
struct identity *identity_get(struct proxy *proxy, struct slice user);
struct identity *identity_hold(struct identity *identity);
/* Accepts NULL. An identity lingers after its last holder, to keep its replies for the next. */
void identity_release(struct identity *identity);
void identity_free(struct identity *identity);
/* Harmless for the anonymous one, which has no password that a killed client could ride on. */
void identity_doubt(struct identity *identity);

static inline struct slice identity_user(const struct identity *identity)
{
    return identity->user.data ? identity->user : SLICE("default");
}

static inline bool profile_equal(const struct profile *left, const struct profile *right)
{
    return left->identity == right->identity && left->database == right->database &&
           left->protocol == right->protocol && left->no_touch == right->no_touch;
}

/* The same for equal profiles, on whichever worker they are. */
void profile_digest(const struct profile *profile, unsigned char digest[32]);
/* Without the login. */
struct handshake profile_handshake(const struct profile *profile);

#endif
