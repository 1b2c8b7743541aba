/*
 * Every client of every worker, for CLIENT LIST and for finding a client by its id. Any thread
 * may use it. A card is embedded in its client, and only that client's worker changes it.
 */
#ifndef HEARTH_PROXY_CORE_REGISTRY_H
#define HEARTH_PROXY_CORE_REGISTRY_H

#include <stdatomic.h>

#include "hearth/base/buffer.h"
#include "hearth/base/list.h"

struct proxy;
struct registry;

/* Far above any id that the upstream gives out, so that the two kinds are never confused. */
#define REGISTRY_FIRST_ID INT64_C(1000000000001)

enum client_info_text {
    INFO_PEER,
    INFO_LOCAL,
    INFO_NAME,
    INFO_USER,
    INFO_LIBRARY_NAME,
    INFO_LIBRARY_VERSION,
    INFO_TEXTS
};

enum client_info_flag {
    INFO_MONITOR = 1 << 0,
    INFO_SUBSCRIBED = 1 << 1,
    INFO_TRANSACTION = 1 << 2,
    INFO_BLOCKED = 1 << 3,
    INFO_TRACKING = 1 << 4,
    INFO_NO_EVICT = 1 << 5,
    INFO_NO_TOUCH = 1 << 6,
    INFO_RESP3 = 1 << 7,
    INFO_PINNED = 1 << 8, /* keeps its private connection for good */
};

struct client_info {
    struct list place;
    struct proxy *proxy;
    int64_t id;
    uint64_t connected_at;
    char *texts[INFO_TEXTS]; /* NULL is empty; changed only through registry_set_text */
    size_t text_bytes;       /* that the client has chosen */
    _Atomic uint64_t active_at;
    _Atomic int64_t upstream_id;   /* of its private connection, or zero */
    _Atomic(const char *) command; /* the latest, as a static string */
    _Atomic size_t memory;         /* in its buffers */
    _Atomic bool doomed;           /* chosen for eviction; anyone may set this */
    _Atomic bool upstream_id_lent; /* another client has used it; anyone may set this */
    _Atomic unsigned flags;
    _Atomic int database;
    _Atomic int slot;             /* where it is blocked, in a cluster */
    _Atomic int subscriptions[3]; /* channels, patterns, shard channels */
};

struct registry *registry_create(void);
void registry_destroy(struct registry *registry);

/* Gives the card its id. False if there are `limit` cards already. */
bool registry_add(struct registry *registry, struct client_info *info, size_t limit);
void registry_remove(struct registry *registry, struct client_info *info);
void registry_set_text(struct registry *registry, struct client_info *info,
                       enum client_info_text which, struct slice text);

/* The registry is locked during the visit, and no card may be kept beyond it. */
void registry_visit(struct registry *registry,
                    void (*visit)(struct client_info *info, void *context), void *context);

const char *client_info_text(const struct client_info *info, enum client_info_text which);
/* Appends one line as CLIENT LIST has it. */
void client_info_describe(const struct client_info *info, struct buffer *out);

#endif
