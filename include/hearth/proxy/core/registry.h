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
struct roster;

/* Far above any id that the upstream gives out, so that the two kinds are never confused. */
#define ROSTER_FIRST_ID INT64_C(1000000000001)

enum card_text {
    CARD_PEER,
    CARD_LOCAL,
    CARD_NAME,
    CARD_USER,
    CARD_LIBRARY_NAME,
    CARD_LIBRARY_VERSION,
    CARD_TEXTS
};

enum card_flag {
    CARD_MONITOR = 1 << 0,
    CARD_SUBSCRIBED = 1 << 1,
    CARD_TRANSACTION = 1 << 2,
    CARD_BLOCKED = 1 << 3,
    CARD_TRACKING = 1 << 4,
    CARD_NO_EVICT = 1 << 5,
    CARD_NO_TOUCH = 1 << 6,
    CARD_RESP3 = 1 << 7,
    CARD_PINNED = 1 << 8, /* keeps its private connection for good */
};

struct card {
    struct list place;
    struct proxy *proxy;
    int64_t id;
    uint64_t connected_at;
    char *texts[CARD_TEXTS]; /* NULL is empty; changed only through roster_set_text */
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

struct roster *roster_create(void);
void roster_destroy(struct roster *roster);

/* Gives the card its id. False if there are `limit` cards already. */
bool roster_add(struct roster *roster, struct card *card, size_t limit);
void roster_remove(struct roster *roster, struct card *card);
void roster_set_text(struct roster *roster, struct card *card, enum card_text which,
                     struct slice text);

/* The roster is locked during the visit, and no card may be kept beyond it. */
void roster_visit(struct roster *roster, void (*visit)(struct card *card, void *context),
                  void *context);

const char *card_text(const struct card *card, enum card_text which);
/* Appends one line as CLIENT LIST has it. */
void card_describe(const struct card *card, struct buffer *out);

#endif
