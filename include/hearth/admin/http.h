/*
 * The HTTP port: /metrics, /healthz, /readyz and the status page. It limits the size of a request,
 * the time that it may take, and the number of connections. The caller binds the listeners.
 */
#ifndef HEARTH_ADMIN_HTTP_H
#define HEARTH_ADMIN_HTTP_H

#include "hearth/admin/host.h"

struct evhttp;
struct http;

struct http *http_create(struct loop *loop, const struct host *host);
/* Close its listeners first. Accepts NULL. */
void http_destroy(struct http *http);

struct evhttp *http_server(const struct http *http);

#endif
