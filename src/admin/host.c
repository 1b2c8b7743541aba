#include "hearth/admin/host.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

void host_visit_workers(const struct host *host, host_visitor *visit, void *argument)
{
    for (size_t i = 0; i < host->config->workers; i++)
        host->call_worker(host->context, i, visit, argument);
}

void host_visit_one(const struct host *host, host_visitor *visit, void *argument)
{
    host->call_worker(host->context, 0, visit, argument);
}

bool host_has_password(const struct host *host)
{
    return *host->config->admin_password != '\0';
}

bool host_password_is(const struct host *host, struct slice attempt)
{
    /* Digests have one length, so not even that of the password shows. */
    struct slice password = slice_of(host->config->admin_password);
    unsigned char wanted[SHA256_DIGEST_LENGTH], given[SHA256_DIGEST_LENGTH];
    return password.length > 0 &&
           SHA256((const unsigned char *)password.data, password.length, wanted) &&
           SHA256((const unsigned char *)attempt.data, attempt.length, given) &&
           CRYPTO_memcmp(wanted, given, sizeof wanted) == 0;
}
