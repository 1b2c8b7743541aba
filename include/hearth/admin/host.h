/*
 * What the admin and HTTP ports need from the process that hosts them. The daemon owns this and
 * keeps it up to date. It is used on the main thread only, as is everything in admin/.
 */
#ifndef HEARTH_ADMIN_HOST_H
#define HEARTH_ADMIN_HOST_H

#include "hearth/proxy/proxy.h"

typedef void host_visitor(struct proxy *proxy, void *argument);

struct host {
    const struct config *config; /* freed by the next reload or amend */
    SSL_CTX *client_tls;         /* and so are these two, which may be NULL */
    SSL_CTX *upstream_tls;
    const char *config_path;
    struct registry *registry;
    uint64_t started_at;
    uint64_t reloads;
    uint64_t reload_failures;
    bool last_reload_failed;
    bool stopping;

    void *context;
    /* Runs `visit` on that worker's thread, and waits for it. */
    void (*call_worker)(void *context, size_t index, host_visitor *visit, void *argument);
    bool (*reload)(void *context, struct error *error);
    bool (*amend)(void *context, const struct config_override *changes, size_t count,
                  struct error *error);
};

/* One worker after another, so `visit` needs no lock. */
void host_visit_workers(const struct host *host, host_visitor *visit, void *argument);

/* The first, for what it alone has or what is the same through any worker. */
void host_visit_one(const struct host *host, host_visitor *visit, void *argument);

bool host_has_password(const struct host *host);
/* Its time tells nothing about the password. False if there is none. */
bool host_password_is(const struct host *host, struct slice attempt);

#endif
