/*
 * What any thread may know of a client, and the line that CLIENT LIST shows for it. It is embedded
 * in its client, and is read under the registry's lock.
 */
#ifndef HEARTH_PROXY_CORE_CLIENT_INFO_H
#define HEARTH_PROXY_CORE_CLIENT_INFO_H

#include <stdatomic.h>

#include "hearth/base/list.h"
#include "hearth/upstream/handshake.h"

struct proxy;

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
    int descriptor;
    uint64_t connected_at;
    char *texts[INFO_TEXTS]; /* NULL is empty; changed only through registry_set_text */
    size_t text_bytes;       /* that the client has chosen */
    _Atomic uint64_t active_at;
    _Atomic int64_t upstream_id;   /* of its private connection, or zero */
    _Atomic(const char *) command; /* the latest, as a static string */
    _Atomic size_t memory;         /* in its buffers */
    _Atomic size_t input_memory;
    _Atomic size_t output_memory;
    _Atomic int64_t redirect_id;   /* -1 while it does not track */
    _Atomic int64_t queued;        /* commands of its transaction, or -1 */
    _Atomic bool doomed;           /* chosen for eviction; anyone may set this */
    _Atomic bool upstream_id_lent; /* another client has used it; anyone may set this */
    _Atomic unsigned flags;
    _Atomic int database;
    _Atomic int slot;             /* where it is blocked, in a cluster */
    _Atomic int subscriptions[3]; /* channels, patterns, shard channels */
};

const char *client_info_text(const struct client_info *info, enum client_info_text which);
/* The names of the fields that this server gives a client, as a model. NULL is the newest. */
struct slice client_info_model(const struct server_info *server);
/*
 * Appends a line of CLIENT LIST, with the fields that the first line of `model` has. What Hearth
 * cannot know is zero, or with `borrows` what the model says.
 */
void client_info_describe(const struct client_info *info, struct slice model, bool borrows,
                          struct buffer *out);

#endif
