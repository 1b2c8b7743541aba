/*
 * OpenSSL contexts, built from the configuration. Each call reads the files anew, and the caller
 * releases the result with SSL_CTX_free. NULL means failure, and the error names the file.
 */
#ifndef HEARTH_NET_TLS_H
#define HEARTH_NET_TLS_H

#include <openssl/ssl.h>

#include "hearth/config/config.h"

/* For connections that arrive on tls-listen. */
SSL_CTX *tls_client_side_context(const struct config *config, struct error *error);

/* For connections to the upstream and its Sentinels. Each stream names the host to check. */
SSL_CTX *tls_upstream_context(const struct config *config, struct error *error);

/*
 * When its own certificate, or another of that one's chain, first expires, in seconds since 1970.
 * Zero if it has none. Accepts NULL.
 */
int64_t tls_expiry(SSL_CTX *context);

#endif
