/*
 * The listening sockets for one address: one socket, or several if a host name stands for several
 * addresses. It is opened first and put to use later, so that a reload can still back out.
 */
#ifndef HEARTH_NET_LISTENER_H
#define HEARTH_NET_LISTENER_H

#include <sys/types.h>

#include "hearth/base/address.h"
#include "hearth/net/loop.h"

struct evhttp;
struct listener;

/* One of a listener's sockets, as it passes from process to process. */
struct listener_socket {
    int descriptor;
    struct address address; /* as it was configured */
    ino_t file;             /* of a Unix socket that is to be removed at the end; or zero */
};

/* Takes over a non-blocking socket. */
typedef void listener_callback(void *context, int descriptor);

/*
 * `replaced` lists listeners that are about to close, whose addresses this one may overlap, as
 * 0.0.0.0:6380 does 127.0.0.1:6380. Looking up a host name blocks. NULL on failure.
 */
struct listener *listener_open(struct loop *loop, const struct address *address,
                               struct listener *const *replaced, size_t replaced_count,
                               struct error *error);
/* Takes over a socket that is listening, and adds it to `listener`, or to a new one for NULL. */
struct listener *listener_adopt(struct loop *loop, struct listener *listener,
                                const struct listener_socket *socket);
/* Lends one of its sockets. False past the last. */
bool listener_lend(const struct listener *listener, size_t index, struct listener_socket *socket);

/* Connections that the kernel has already completed are still passed to the callback. */
void listener_close(struct listener *listener);
/* Leaves those connections, and the file, to another process that has the same sockets. */
void listener_release(struct listener *listener);

/* Each of these replaces whatever the listener served before. */
void listener_serve(struct listener *listener, listener_callback *accepted, void *context);
void listener_serve_http(struct listener *listener, struct evhttp *http);

#endif
