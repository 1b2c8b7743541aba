/*
 * The cache's scopes: the entries of one node, user, database and protocol, shared by all workers.
 * A scope that has been closed never opens again; whoever holds it lets go, and asks for the next.
 * It is closed and freed with its last holder. Safe to use from any worker.
 */
#ifndef HEARTH_PROXY_CACHE_SCOPES_H
#define HEARTH_PROXY_CACHE_SCOPES_H

#include "hearth/proxy/cache/parts.h"

enum permission {
    PERMISSION_UNKNOWN,
    PERMISSION_ASKED,
    PERMISSION_GRANTED,
    PERMISSION_DENIED
};

/* What has been learned of the user since the scope was opened. See pool/rights.h. */
struct rights {
    _Atomic bool get; /* it has worked, for some key */
    _Atomic bool mget;
    _Atomic bool mget_filled;
    _Atomic bool fills_denied;  /* PTTL or tracking is refused */
    _Atomic bool fields_denied; /* HPTTL is */
    _Atomic bool touches_denied;
    /* Of GET's and MGET's entries. It takes that each right holds for all keys or for none. */
    _Atomic enum permission mixing;
};

struct cache_scope_name {
    const void *source;        /* the feed that vouches for it */
    uint64_t epoch;            /* of that feed */
    bool is_observed;          /* nothing vouches for its replies, and none is ever served */
    unsigned char profile[32]; /* a digest */
};

struct cache_scope {
    struct list place;
    struct cache_scope_name name;
    size_t holders; /* under the cache's lock of scopes */
    _Atomic bool closed;
    struct rights rights;
    uint16_t numbers[MOST_PARTS]; /* in each part's tier, under its lock; zero until needed */

    /*
     * In tracking mode registrations die unannounced with their link. So for each worker: when its
     * link was last known to be alive, or NEVER if it has none that registers keys.
     */
    _Atomic uint64_t proof_wanted;
    _Atomic uint64_t proved_at[];
};

/* Finds or adds it, and holds it. */
struct cache_scope *cache_scope_get(struct cache *cache, const struct cache_scope_name *name);
void cache_scope_hold(struct cache *cache, struct cache_scope *scope);

/* These return how many keys went, and take constant time for each scope. */
size_t cache_scope_release(struct cache_access *access, struct cache_scope *scope);
size_t cache_scope_close(struct cache_access *access, struct cache_scope *scope);
/* The same, and has the next of its name begin with the mixing of GET and MGET denied. */
size_t cache_scope_close_unmixed(struct cache_access *access, struct cache_scope *scope);
/* All of one source, or of any with NULL. */
size_t cache_scopes_close(struct cache_access *access, const void *source);

#endif
