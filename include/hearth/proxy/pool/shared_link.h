/*
 * The links that a scope's clients share. One is current. The others have been set aside, so that
 * WAIT can ask about the writes that they carried or because something slow is on them, or are left
 * over from that. The scope owns them.
 */
#ifndef HEARTH_PROXY_POOL_SHARED_LINK_H
#define HEARTH_PROXY_POOL_SHARED_LINK_H

#include "hearth/proxy/pool/link_login.h"
#include "hearth/proxy/pool/scope.h"

struct shared_link {
    struct list place;
    struct scope *scope;
    struct link *link; /* whose owner this is */
    struct link_login login;
    uint64_t used_at; /* roughly */
    unsigned waiters; /* it is set aside while it has any */
    bool blocked;     /* by one of them */
    bool pinging;
    bool is_withdrawn; /* another link is waiting for its connection */
    bool is_companion; /* it only registers keys, and hears of their changes itself */
};

/* Opens one if need be. */
struct shared_link *shared_link_current(struct scope *scope);
/* The current link, or NULL. */
static inline struct link *shared_link_peek(const struct scope *scope)
{
    return scope->current ? scope->current->link : NULL;
}
/* Makes another link current if this one is held up, and the usual one once that is free again. */
void shared_link_steer(struct scope *scope);
/* False if it is known to reach another server than the feed does. */
bool shared_link_is_watched(const struct shared_link *shared);
/* Among all that have this identity. */
struct shared_link *shared_link_find(const struct identity *identity, uint64_t serial);

/* Takes it out of use, if it is not already. False at max-private-connections. */
bool shared_link_add_waiter(struct shared_link *shared);
void shared_link_remove_waiter(struct shared_link *shared);

/* Sees to it that the scope has a tracker, whose registrations are announced as its view says. */
void shared_link_track(struct scope *scope);
void shared_link_ping(struct shared_link *shared);
/* Whether the current link waits on something that does not hold up the rest of the server. */
bool shared_link_is_stalled(const struct scope *scope);
/* Whether a script does that to `link`, or with NULL to any. It holds back even earlier replies.
 */
bool shared_link_is_held_by_script(const struct scope *scope, const struct link *link);

/* Closes those that have been left over for long, or that have reached the wrong server. */
void shared_links_expire(struct scope *scope, uint64_t now);
void shared_links_release(struct scope *scope);

#endif
