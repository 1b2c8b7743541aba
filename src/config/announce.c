#include "hearth/config/announce.h"

#include <openssl/sha.h>
#include <stdio.h>

/* The one that the client has reached, or else the first, plain before TLS. */
static const struct address *choose_listener(const struct config *config, uint16_t port)
{
    const struct config_addresses *lists[] = {&config->listen, &config->tls_listen};
    const struct address *chosen = NULL;
    for (size_t list = 0; list < 2; list++) {
        for (size_t i = 0; i < lists[list]->count; i++) {
            const struct address *each = &lists[list]->items[i];
            if (each->port && (!chosen || each->port == port))
                chosen = each;
        }
    }
    return chosen;
}

struct address announce_address(const struct config *config, const struct address *reached)
{
    if (config->announce_address.count)
        return config->announce_address.items[0];
    const struct address *listener = choose_listener(config, reached->port);
    struct address address = {0};
    if (!listener)
        return address;
    struct slice host = slice_of(listener->host);
    if (listener->port == reached->port || slice_is(host, "0.0.0.0") || slice_is(host, "::"))
        host = slice_of(reached->port ? reached->host : "localhost");
    if (slice_starts_with(host, SLICE("::ffff:")))
        host = slice_after(host, strlen("::ffff:"));
    address_set(&address, host, listener->port);
    return address;
}

struct announce_id announce_id(const struct address *address)
{
    struct address_text text = address_format(address);
    unsigned char digest[SHA256_DIGEST_LENGTH];
    SHA256((const unsigned char *)text.text, strlen(text.text), digest);
    struct announce_id id;
    for (size_t i = 0; i < sizeof id.text / 2; i++)
        snprintf(id.text + 2 * i, 3, "%02x", digest[i]);
    return id;
}
