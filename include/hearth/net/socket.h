/* Socket addresses as the kernel has them, and the options every connection gets. */
#ifndef HEARTH_NET_SOCKET_H
#define HEARTH_NET_SOCKET_H

#include <sys/socket.h>

#include "hearth/base/address.h"

struct socket_address {
    struct sockaddr_storage storage;
    socklen_t length;
};

/* False if the host is a name, which needs the resolver. */
bool socket_address_from(const struct address *address, struct socket_address *result);
bool socket_address_equal(const struct socket_address *left, const struct socket_address *right);
struct address socket_address_numeric(const struct socket_address *address);

/* Numeric. Both ends of a Unix socket are given as its path. */
struct address socket_peer(int descriptor);
struct address socket_local(int descriptor);
/* True for loopback and Unix peers. */
bool socket_peer_is_local(int descriptor);
/* Bytes written that the peer's kernel may not have yet. Zero on a Unix socket. */
size_t socket_unacknowledged(int descriptor);

/* For the whole process, and the connections that are tuned from now on. Zero is off. */
void socket_set_keepalive(uint64_t idle);
/* Turns Nagle's algorithm off, and sets keep-alive. Harmless on a Unix socket. */
void socket_tune(int descriptor);

#endif
