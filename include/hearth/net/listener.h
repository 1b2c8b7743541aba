/*
 * The listening sockets for one address: one socket, or several if a host name stands for several
 * addresses. It is opened first and put to use later, so that a reload can still back out.
 */
#ifndef HEARTH_NET_LISTENER_H
#define HEARTH_NET_LISTENER_H

#include "hearth/base/address.h"
#include "hearth/net/loop.h"

struct evhttp;
struct listener;

/* Takes over a non-blocking socket. */
typedef void listener_callback(void *context, int descriptor);

/*
 * `replaced` lists listeners that are about to close, whose addresses this one may overlap, as
 * 0.0.0.0:6380 does 127.0.0.1:6380. Looking up a host name blocks. NULL on failure.
 */
struct listener *listener_open(struct loop *loop, const struct address *address,
                               struct listener *const *replaced, size_t replaced_count,
                               struct error *error);
/* Connections that the kernel has already completed are still passed to the callback. */
void listener_close(struct listener *listener);

/* Each of these replaces whatever the listener served before. */
void listener_serve(struct listener *listener, listener_callback *accepted, void *context);
void listener_serve_http(struct listener *listener, struct evhttp *http);

#endif
