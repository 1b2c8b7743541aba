/*
 * A login that the upstream has accepted, or the lack of one. Clients with the same identity may
 * share links and replies; no others do. The list that it is in owns it.
 */
#ifndef HEARTH_PROXY_POOL_IDENTITY_H
#define HEARTH_PROXY_POOL_IDENTITY_H

#include "hearth/base/list.h"
#include "hearth/upstream/handshake.h"

struct identity {
    struct list place;
    struct list scopes;
    size_t holders;
    uint64_t released_at;
    struct slice user; /* NULL data for the anonymous one */
    struct slice password;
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
struct identity *identity_get(struct list *identities, struct slice user, struct slice password);
struct identity *identity_hold(struct identity *identity);
/* Accepts NULL. An identity lingers after its last holder, to keep its replies for the next. */
void identity_release(struct identity *identity);
void identity_free(struct identity *identity);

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
struct handshake profile_handshake(const struct profile *profile);

#endif
