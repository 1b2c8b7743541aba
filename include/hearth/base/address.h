/* Where a socket is, as people write it: HOST:PORT, [V6]:PORT or unix:PATH. A plain value. */
#ifndef HEARTH_BASE_ADDRESS_H
#define HEARTH_BASE_ADDRESS_H

#include "hearth/base/error.h"
#include "hearth/base/slice.h"

struct address {
    char host[256]; /* a name, a numeric address or a path */
    uint16_t port;  /* zero for a Unix socket */
};

struct address_text {
    char text[272];
};

bool address_parse(struct slice text, struct address *address, struct error *error);
/* False if the host or the port is out of range. */
bool address_set(struct address *address, struct slice host, int64_t port);
bool address_equal(const struct address *left, const struct address *right);
struct address_text address_format(const struct address *address);

#endif
