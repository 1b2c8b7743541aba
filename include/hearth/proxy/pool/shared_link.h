/*
 * All that the clients of one profile share on one node: a link, and a scope of the tier that
 * only that link fills. So a stored reply is just what the upstream would tell each of them. The
 * scope never outlives the link. A lane belongs to its identity; keep no pointer between turns.
 */
#ifndef HEARTH_PROXY_POOL_SHARED_LINK_H
#define HEARTH_PROXY_POOL_SHARED_LINK_H

#include "hearth/proxy/core/worker.h"
#include "hearth/proxy/pool/identity.h"

enum permission {
    PERMISSION_UNKNOWN,
    PERMISSION_ASKED,
    PERMISSION_GRANTED,
    PERMISSION_DENIED
};

/* What has been learned since the scope was opened. */
struct link_rights {
    bool get; /* GET and MGET share entries, but a user may be allowed just one of them */
    bool mget;
    bool fills_denied;  /* PTTL or tracking is refused */
    bool fields_denied; /* HPTTL is */
    bool touches_denied;
    bool mget_filled;
    enum permission redirects;
};

struct shared_link {
    struct list place;
    struct node *node;
    struct profile profile;
    struct link *link; /* NULL until needed */
    uint16_t scope;
    struct link_rights rights;
    int64_t tracked_for;     /* the feed that its link's invalidations go to, or zero */
    uint64_t script_sent_at; /* the latest on its link, or zero */
    struct proxy *proxy;
    bool pinging;
    bool doubted; /* its link was lost, perhaps because the user was deleted */
    bool rights_hidden;
    bool selectors; /* or may have: then the rights to single keys need not add up to MGET's */
    struct buffer touches; /* keys, in RESP */
    size_t touch_count;
};

/* Finds or adds it. */
struct shared_link *shared_link_get(struct proxy *proxy, struct node *node,
                                    const struct profile *profile);
struct link *shared_link_open(struct shared_link *shared);
/* Gives the link to a new owner. The lane opens another when it needs one. */
struct link *shared_link_surrender_link(struct shared_link *shared);

/* Opens the scope if need be. False if nothing can be cached here. The feed must be leased. */
bool shared_link_can_cache(struct shared_link *shared);
void shared_link_deny_fills(struct shared_link *shared, struct slice error);

/*
 * With tracking, the registrations die unannounced with the link, so a fence counts only as far
 * as the link too has been proved alive.
 */
static inline uint64_t shared_link_proved_at(const struct shared_link *shared)
{
    return shared->tracked_for ? link_proved_at(shared->link) : NEVER;
}

/* Whether every change made before `time` has been heard. */
static inline bool shared_link_is_fenced(const struct shared_link *shared, uint64_t time)
{
    return shared->node->feed.fenced_at >= time && shared_link_proved_at(shared) >= time;
}

/* Asks for whatever proof of that is missing. Waiting clients are woken when it comes. */
void shared_link_request_fence(struct shared_link *shared, uint64_t time);
/* Whether the link waits on something that does not hold up the rest of the server. */
bool shared_link_is_stalled(const struct shared_link *shared);

/* Whether the user may run CLIENT TRACKING. Waiting clients are woken when that is known. */
enum permission shared_link_may_redirect(struct shared_link *shared);

/* The slow path of shared_link_note_hit. */
void shared_link_touch(struct shared_link *shared, struct slice key);

/* Keeps the keys that have hits warm upstream. */
static inline void shared_link_note_hit(struct shared_link *shared, struct slice key)
{
    if (shared->proxy->hits_until_touch-- == 0)
        shared_link_touch(shared, key);
}

/* Drops the entries of one node, or of all with NULL. Returns how many keys went. */
size_t shared_links_forget(struct proxy *proxy, const struct node *node);
/* Frees the lanes of one node, or with NULL all lanes and identities. */
void shared_links_remove(struct proxy *proxy, const struct node *node);
/* Frees the identities that have had no clients for long, or are too many. */
void shared_links_trim(struct proxy *proxy);
/* At each heartbeat. */
void shared_links_maintain(struct proxy *proxy);

#endif
