/*
 * All that a worker's clients of one profile share on one node: a part of the tier, and the links
 * that fill it. So a stored reply is just what the upstream would tell each of them. Fence and
 * lease are read only through here. A scope belongs to its identity; keep no pointer between turns.
 */
#ifndef HEARTH_PROXY_POOL_SCOPE_H
#define HEARTH_PROXY_POOL_SCOPE_H

#include "hearth/proxy/core/worker.h"
#include "hearth/proxy/pool/identity.h"

enum permission {
    PERMISSION_UNKNOWN,
    PERMISSION_ASKED,
    PERMISSION_GRANTED,
    PERMISSION_DENIED
};

/* What has been learned of the user since the scope was opened. See rights.h. */
struct rights {
    bool get; /* it has worked, for some key */
    bool mget;
    enum permission mixing; /* of GET's and MGET's entries: each right holds for all keys or none */
    bool mget_filled;
    bool fills_denied;  /* PTTL or tracking is refused */
    bool fields_denied; /* HPTTL is */
    bool touches_denied;
    enum permission redirects;
};

struct scope {
    struct list place;
    struct proxy *proxy;
    struct node *node;
    struct profile profile;
    uint16_t number; /* in the tier; TIER_NO_SCOPE while it is closed */
    struct rights rights;
    bool rights_hidden;

    /* Owned by shared_link.c. */
    struct list links;
    struct shared_link *current; /* that requests go on; NULL until needed */
    struct shared_link *tracker; /* that registers keys, in tracking mode */
    int64_t tracked_for;         /* the feed that its invalidations go to */
    bool doubted;                /* a link was lost, perhaps because the user was deleted */

    /* Owned by touch.c. */
    struct buffer touches; /* keys, in RESP */
    size_t touch_count;
};

/* Finds or adds it. */
struct scope *scope_get(struct proxy *proxy, struct node *node, const struct profile *profile);

/* Opens its part of the tier if need be. False if nothing can be cached. The feed must be leased.
 */
bool scope_open(struct scope *scope);
/* Drops its entries, and what is known of its rights. Returns how many keys went. */
size_t scope_close(struct scope *scope);
/* Whether a reply that comes on the current link may be stored. */
bool scope_can_fill(const struct scope *scope);

/* Whether the tier may be used at time `now`. */
bool scope_is_leased(const struct scope *scope, uint64_t now);
/* Whether every change made before `time` has been heard. */
bool scope_is_fenced(const struct scope *scope, uint64_t time);
/* Asks for whatever proof of that is missing. The pool's handler hears when it comes. */
void scope_request_fence(struct scope *scope, uint64_t time);

/* Drops the entries of one node, or of all with NULL. Returns how many keys went. */
size_t scopes_forget(struct proxy *proxy, const struct node *node);
/* Frees the scopes of one node, or with NULL all scopes and identities. */
void scopes_remove(struct proxy *proxy, const struct node *node);
/* Frees the identities that have had no clients for long, or are too many. */
void scopes_trim(struct proxy *proxy);
/* At each heartbeat. */
void scopes_maintain(struct proxy *proxy);

#endif
