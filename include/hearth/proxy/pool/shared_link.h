/*
 * The links that a scope's clients share. One is current. The others have been set aside, so that
 * WAIT can ask about the writes that they carried, or are left over from that. The scope owns them.
 */
#ifndef HEARTH_PROXY_POOL_SHARED_LINK_H
#define HEARTH_PROXY_POOL_SHARED_LINK_H

#include "hearth/proxy/pool/scope.h"

struct shared_link {
    struct list place;
    struct scope *scope;
    struct link *link;       /* whose owner this is */
    uint64_t script_sent_at; /* the latest, or zero */
    uint64_t used_at;        /* roughly */
    unsigned waiters;        /* it is set aside while it has any */
    bool blocked;            /* by one of them */
    bool pinging;
};

/* Opens one if need be. */
struct shared_link *shared_link_current(struct scope *scope);
/* The current link, or NULL. */
static inline struct link *shared_link_peek(const struct scope *scope)
{
    return scope->current ? scope->current->link : NULL;
}
/* Among all that have this identity. */
struct shared_link *shared_link_find(const struct identity *identity, uint64_t serial);

/* Takes it out of use, if it is not already. False at max-private-connections. */
bool shared_link_add_waiter(struct shared_link *shared);
void shared_link_remove_waiter(struct shared_link *shared);

/* Has the current link's registrations announced to the feed with this id. */
void shared_link_track(struct scope *scope, int64_t feed_id);
void shared_link_ping(struct shared_link *shared);
/* Whether the current link waits on something that does not hold up the rest of the server. */
bool shared_link_is_stalled(const struct scope *scope);
/* Whether that is a script. The server then holds back even the replies that came before. */
bool shared_link_is_held_by_script(const struct scope *scope);

/* Closes those that have been left over for long. */
void shared_links_expire(struct scope *scope, uint64_t now);
void shared_links_release(struct scope *scope);

#endif
