/* The rules that involve more than one directive. */
#include "hearth/base/memory.h"
#include "hearth/config/announce.h"
#include "hearth/config/config.h"

static bool check_upstream(const struct config *config, struct error *error)
{
    bool sentinel = config->upstream_mode == UPSTREAM_SENTINEL;
    if (config->upstream.count == 0)
        return error_set(error, "upstream cannot be empty");
    if (config->upstream.count > 1 && config->upstream_mode == UPSTREAM_STANDALONE)
        return error_set(error, "several upstreams need upstream-mode cluster or sentinel");
    if (sentinel && !*config->sentinel_master)
        return error_set(error, "upstream-mode sentinel needs sentinel-master");
    if (!sentinel && *config->sentinel_master && config->sentinel_listen.count == 0)
        return error_set(error, "sentinel-master needs upstream-mode sentinel, or sentinel-listen");
    return true;
}

static bool check_announcement(const struct config *config, struct error *error)
{
    const struct config_addresses *announced = &config->announce_address;
    if (announced->count > 1 || (announced->count == 1 && announced->items[0].port == 0))
        return error_set(error, "announce-address takes one HOST:PORT");
    if (announce_is_wanted(config) && announce_address(config, &(struct address){0}).port == 0)
        return error_set(error, "present-as cluster and sentinel-listen need a TCP address to "
                                "listen on, or announce-address");
    return true;
}

static bool check_tls(const struct config *config, struct error *error)
{
    if (!*config->upstream_tls_cert_file != !*config->upstream_tls_key_file)
        return error_set(error, "upstream-tls-cert-file and upstream-tls-key-file need each other");
    if (config->tls_listen.count == 0)
        return true;
    if (!*config->tls_cert_file || !*config->tls_key_file)
        return error_set(error, "tls-listen needs tls-cert-file and tls-key-file");
    if (config->tls_auth_clients != AUTH_CLIENTS_NO && !*config->tls_ca_cert_file &&
        !*config->tls_ca_cert_dir)
        return error_set(error, "tls-auth-clients needs tls-ca-cert-file or tls-ca-cert-dir");
    return true;
}

static bool is_default_interface(const char *host)
{
    return strcmp(host, "127.0.0.1") == 0 || strcmp(host, "localhost") == 0 ||
           strcmp(host, "0.0.0.0") == 0;
}

/* As far as can be told without looking up names. */
static bool is_same_socket(const struct address *left, const struct address *right)
{
    return address_equal(left, right) ||
           (left->port && left->port == right->port && is_default_interface(left->host) &&
            is_default_interface(right->host));
}

static size_t occurrences(const struct config_addresses *list, const struct address *address,
                          bool (*matches)(const struct address *, const struct address *))
{
    size_t count = 0;
    for (size_t i = 0; i < list->count; i++)
        count += matches(&list->items[i], address) ? 1 : 0;
    return count;
}

static bool check_listeners(const struct config *config, struct error *error)
{
    if (config->listen.count + config->tls_listen.count == 0)
        return error_set(error, "clients need a listen or tls-listen address");

    const struct config_addresses *lists[] = {&config->listen, &config->tls_listen,
                                              &config->admin_listen, &config->metrics_listen,
                                              &config->sentinel_listen};
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        for (size_t i = 0; i < lists[list]->count; i++) {
            const struct address *address = &lists[list]->items[i];
            size_t uses = 0;
            for (size_t other = 0; other < COUNT_OF(lists); other++)
                uses += occurrences(lists[other], address, address_equal);
            if (uses > 1)
                return error_set(error, "%s is given twice as an address to listen on",
                                 address_format(address).text);
            if (occurrences(&config->upstream, address, is_same_socket))
                return error_set(error, "%s is both the upstream and an address to listen on",
                                 address_format(address).text);
        }
    }
    return true;
}

bool config_check(const struct config *config, struct error *error)
{
    return check_upstream(config, error) && check_tls(config, error) &&
           check_listeners(config, error) && check_announcement(config, error);
}
