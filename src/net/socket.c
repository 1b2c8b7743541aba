#include "hearth/net/socket.h"

#include <arpa/inet.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/un.h>

#include "hearth/base/clock.h"

enum {
    LONGEST_PROBE_INTERVAL = 10,
    KEEPALIVE_PROBES = 3
};

static _Atomic int keepalive_seconds;

union any_address {
    struct sockaddr_storage storage;
    struct sockaddr generic;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un path;
};

bool socket_address_from(const struct address *address, struct socket_address *result)
{
    union any_address any;
    memset(&any, 0, sizeof any);
    if (address->port == 0) {
        any.path.sun_family = AF_UNIX;
        memcpy(any.path.sun_path, address->host, sizeof any.path.sun_path - 1);
        result->length = sizeof any.path;
    } else if (inet_pton(AF_INET, address->host, &any.v4.sin_addr) == 1) {
        any.v4.sin_family = AF_INET;
        any.v4.sin_port = htons(address->port);
        result->length = sizeof any.v4;
    } else if (inet_pton(AF_INET6, address->host, &any.v6.sin6_addr) == 1) {
        any.v6.sin6_family = AF_INET6;
        any.v6.sin6_port = htons(address->port);
        result->length = sizeof any.v6;
    } else {
        return false;
    }
    memcpy(&result->storage, &any, sizeof result->storage);
    return true;
}

bool socket_address_equal(const struct socket_address *left, const struct socket_address *right)
{
    return left->length == right->length &&
           memcmp(&left->storage, &right->storage, left->length) == 0;
}

static union any_address find_end(int descriptor, bool peer)
{
    union any_address any;
    memset(&any, 0, sizeof any);
    socklen_t length = sizeof any;
    int failed = peer ? getpeername(descriptor, &any.generic, &length)
                      : getsockname(descriptor, &any.generic, &length);
    if (failed)
        any.generic.sa_family = AF_UNSPEC;
    return any;
}

static struct address to_address(const union any_address *any)
{
    struct address address = {.host = "?"};
    if (any->generic.sa_family == AF_INET) {
        inet_ntop(AF_INET, &any->v4.sin_addr, address.host, sizeof address.host);
        address.port = ntohs(any->v4.sin_port);
    } else if (any->generic.sa_family == AF_INET6) {
        inet_ntop(AF_INET6, &any->v6.sin6_addr, address.host, sizeof address.host);
        address.port = ntohs(any->v6.sin6_port);
    } else if (any->generic.sa_family == AF_UNIX) {
        memcpy(address.host, any->path.sun_path, sizeof any->path.sun_path);
    }
    return address;
}

struct address socket_address_numeric(const struct socket_address *address)
{
    union any_address any;
    memcpy(&any, &address->storage, sizeof any);
    return to_address(&any);
}

struct address socket_local(int descriptor)
{
    union any_address any = find_end(descriptor, false);
    return to_address(&any);
}

struct address socket_peer(int descriptor)
{
    union any_address any = find_end(descriptor, true);
    return any.generic.sa_family == AF_UNIX ? socket_local(descriptor) : to_address(&any);
}

bool socket_peer_is_local(int descriptor)
{
    union any_address any = find_end(descriptor, true);
    if (any.generic.sa_family == AF_INET)
        return ntohl(any.v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    if (any.generic.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&any.v6.sin6_addr) ||
               (IN6_IS_ADDR_V4MAPPED(&any.v6.sin6_addr) &&
                any.v6.sin6_addr.s6_addr[12] == IN_LOOPBACKNET);
    return any.generic.sa_family == AF_UNIX;
}

static bool set_option(int descriptor, int level, int option, int value)
{
    return setsockopt(descriptor, level, option, &value, sizeof value) == 0;
}

size_t socket_unacknowledged(int descriptor)
{
    int bytes = 0;
    bool is_known = socket_local(descriptor).port && ioctl(descriptor, SIOCOUTQ, &bytes) == 0;
    return is_known ? (size_t)bytes : 0;
}

void socket_set_keepalive(uint64_t idle)
{
    keepalive_seconds = (int)((idle + SECOND - 1) / SECOND);
}

void socket_tune(int descriptor)
{
    int idle = keepalive_seconds;
    if (!set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1))
        return;
    set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, idle > 0);
#ifdef TCP_KEEPIDLE
    if (idle == 0)
        return;
    int interval = (idle + KEEPALIVE_PROBES - 1) / KEEPALIVE_PROBES;
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, idle);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL,
               interval < LONGEST_PROBE_INTERVAL ? interval : LONGEST_PROBE_INTERVAL);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
#endif
}
