#include "hearth/base/address.h"

#include <stdio.h>
#include <sys/un.h>

static bool set_host(struct address *address, struct slice host, size_t room)
{
    if (host.length == 0 || host.length >= room || memchr(host.data, '\0', host.length))
        return false;
    *address = (struct address){0};
    memcpy(address->host, host.data, host.length);
    return true;
}

bool address_set(struct address *address, struct slice host, int64_t port)
{
    if (port < 1 || port > UINT16_MAX || !set_host(address, host, sizeof address->host))
        return false;
    address->port = (uint16_t)port;
    return true;
}

bool address_parse(struct slice text, struct address *address, struct error *error)
{
    if (slice_starts_with(text, SLICE("unix:"))) {
        size_t room = sizeof((struct sockaddr_un){0}.sun_path);
        return set_host(address, slice_after(text, strlen("unix:")), room) ||
               error_set(error, "a Unix socket's path must have 1 to %zu bytes", room - 1);
    }

    bool bracketed = slice_starts_with(text, SLICE("["));
    struct slice rest = slice_after(text, bracketed ? 1 : 0);
    struct slice host = slice_split(&rest, bracketed ? ']' : ':');
    bool colon_follows = !bracketed || slice_split(&rest, ':').length == 0;
    int64_t port;
    if (!colon_follows || !slice_to_integer(rest, &port) || host.length == 0)
        return error_set(error, "expected HOST:PORT, [V6]:PORT or unix:PATH");
    return address_set(address, host, port) ||
           error_set(error, "the port must be 1 to 65535, and the host at most 255 bytes");
}

bool address_equal(const struct address *left, const struct address *right)
{
    return left->port == right->port && strcmp(left->host, right->host) == 0;
}

struct address_text address_format(const struct address *address)
{
    struct address_text result;
    if (address->port == 0)
        snprintf(result.text, sizeof result.text, "unix:%s", address->host);
    else if (strchr(address->host, ':'))
        snprintf(result.text, sizeof result.text, "[%s]:%u", address->host, address->port);
    else
        snprintf(result.text, sizeof result.text, "%s:%u", address->host, address->port);
    return result;
}
