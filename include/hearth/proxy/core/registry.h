/*
 * Every client and private link of every worker, for CLIENT LIST and for finding a client by its
 * id. Any thread may use it. Each entry is embedded in what it describes, and only that one's
 * worker changes it.
 */
#ifndef HEARTH_PROXY_CORE_REGISTRY_H
#define HEARTH_PROXY_CORE_REGISTRY_H

#include "hearth/base/address.h"
#include "hearth/proxy/core/client_info.h"

struct registry;

/* Far above any id that the upstream gives out, so that the two kinds are never confused. */
#define REGISTRY_FIRST_ID INT64_C(1000000000001)

/* A private link, as its server knows it. */
struct link_info {
    struct list place;
    const struct address *server;
    int64_t id;
};

struct registry *registry_create(void);
void registry_destroy(struct registry *registry);

/* Gives the client its id. False if there are `limit` clients already. */
bool registry_add(struct registry *registry, struct client_info *info, size_t limit);
void registry_remove(struct registry *registry, struct client_info *info);
void registry_set_text(struct registry *registry, struct client_info *info,
                       enum client_info_text which, struct slice text);

/* The registry is locked during the visit, and no entry may be kept beyond it. */
void registry_visit(struct registry *registry,
                    void (*visit)(struct client_info *info, void *context), void *context);

void registry_add_link(struct registry *registry, struct link_info *link);
/* Harmless on one that was never added, if its place is an empty list. */
void registry_remove_link(struct registry *registry, struct link_info *link);
/* Appends the lines of this server's CLIENT LIST that are not about private links. */
void registry_hide_links(struct registry *registry, const struct address *server,
                         struct slice lines, struct buffer *out);

#endif
