#include "hearth/net/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "hearth/base/clock.h"

/* A certificate and its key. `prefix` starts the names of the directives that gave them. */
struct identity {
    const char *prefix;
    const char *certificate_file;
    const char *key_file;
    const char *passphrase;
};

/* The first error that OpenSSL queued is the one nearest the cause. */
static const char *library_reason(void)
{
    unsigned long code = ERR_peek_error();
    const char *reason = ERR_GET_LIB(code) == ERR_LIB_SYS ? strerror(ERR_GET_REASON(code))
                                                          : ERR_reason_error_string(code);
    return reason ? reason : "unknown error";
}

/* Without a callback OpenSSL would ask on the terminal, and hang a reload. */
static int give_passphrase(char *room, int size, int writing, void *passphrase)
{
    (void)writing;
    int length = snprintf(room, (size_t)size, "%s", (const char *)passphrase);
    return length < size ? length : -1;
}

static bool load_certificate(SSL_CTX *context, const struct identity *identity, struct error *error)
{
    const char *prefix = identity->prefix, *path = identity->certificate_file;
    if (SSL_CTX_use_certificate_chain_file(context, path) != 1)
        return error_set(error, "%s-cert-file %s: cannot load a PEM certificate: %s", prefix, path,
                         library_reason());

    const X509 *certificate = SSL_CTX_get0_certificate(context);
    bool expired = X509_cmp_current_time(X509_get0_notAfter(certificate)) < 0;
    if (!expired && X509_cmp_current_time(X509_get0_notBefore(certificate)) < 0)
        return true;
    struct tm parts = {0};
    char date[32];
    ASN1_TIME_to_tm(expired ? X509_get0_notAfter(certificate) : X509_get0_notBefore(certificate),
                    &parts);
    strftime(date, sizeof date, "%Y-%m-%d %H:%M:%S UTC", &parts);
    return error_set(error, "%s-cert-file %s: the certificate %s %s", prefix, path,
                     expired ? "expired on" : "is not valid until", date);
}

static bool load_key(SSL_CTX *context, const struct identity *identity, struct error *error)
{
    const char *prefix = identity->prefix, *path = identity->key_file;
    FILE *file = fopen(path, "re");
    if (!file)
        return error_set(error, "%s-key-file %s: %s", prefix, path, strerror(errno));
    EVP_PKEY *key = PEM_read_PrivateKey(file, NULL, give_passphrase, (void *)identity->passphrase);
    fclose(file);
    if (!key)
        return error_set(error,
                         "%s-key-file %s: not a PEM private key, or it is encrypted and "
                         "tls-key-file-pass does not open it",
                         prefix, path);

    bool matches = X509_check_private_key(SSL_CTX_get0_certificate(context), key) == 1 &&
                   SSL_CTX_use_PrivateKey(context, key) == 1;
    EVP_PKEY_free(key);
    return matches || error_set(error, "%s-key-file %s: the key does not match the certificate %s",
                                prefix, path, identity->certificate_file);
}

static bool load_identity(SSL_CTX *context, const struct identity *identity, struct error *error)
{
    return load_certificate(context, identity, error) && load_key(context, identity, error);
}

static bool trust_file(SSL_CTX *context, const char *directive, const char *path,
                       struct error *error)
{
    return SSL_CTX_load_verify_locations(context, path, NULL) == 1 ||
           error_set(error, "%s %s: cannot load a PEM certificate: %s", directive, path,
                     library_reason());
}

/* OpenSSL looks into the directory only during a handshake, too late for a clear message. */
static bool trust_directory(SSL_CTX *context, const char *path, struct error *error)
{
    if (access(path, X_OK) != 0)
        return error_set(error, "tls-ca-cert-dir %s: %s", path, strerror(errno));
    return SSL_CTX_load_verify_locations(context, NULL, path) == 1 ||
           error_set(error, "tls-ca-cert-dir %s: %s", path, library_reason());
}

static bool verify_clients(SSL_CTX *context, const struct config *config, struct error *error)
{
    if (*config->tls_ca_cert_file &&
        !trust_file(context, "tls-ca-cert-file", config->tls_ca_cert_file, error))
        return false;
    if (*config->tls_ca_cert_dir && !trust_directory(context, config->tls_ca_cert_dir, error))
        return false;
    static const int modes[] = {
        [AUTH_CLIENTS_NO] = SSL_VERIFY_NONE,
        [AUTH_CLIENTS_YES] = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
        [AUTH_CLIENTS_OPTIONAL] = SSL_VERIFY_PEER,
    };
    SSL_CTX_set_verify(context, modes[config->tls_auth_clients], NULL);
    return true;
}

static bool verify_upstream(SSL_CTX *context, const struct config *config, struct error *error)
{
    if (!config->upstream_tls_verify)
        return true;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (*config->upstream_tls_ca_cert_file)
        return trust_file(context, "upstream-tls-ca-cert-file", config->upstream_tls_ca_cert_file,
                          error);
    return SSL_CTX_set_default_verify_paths(context) == 1 ||
           error_set(error, "cannot load the system's trusted certificates: %s", library_reason());
}

static bool choose_protocols(SSL_CTX *context, const struct config *config, struct error *error)
{
    if (!strstr(config->tls_protocols, "TLSv1.2"))
        SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
    if (!strstr(config->tls_protocols, "TLSv1.3"))
        SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    if (config->tls_prefer_server_ciphers)
        SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE);
    if (*config->tls_ciphers && SSL_CTX_set_cipher_list(context, config->tls_ciphers) != 1)
        return error_set(error, "tls-ciphers %s: %s", config->tls_ciphers, library_reason());
    if (*config->tls_ciphersuites &&
        SSL_CTX_set_ciphersuites(context, config->tls_ciphersuites) != 1)
        return error_set(error, "tls-ciphersuites %s: %s", config->tls_ciphersuites,
                         library_reason());
    return true;
}

/* Sessions end with their context, so none outlives the trust that it was made under. */
static void configure_sessions(SSL_CTX *context, const struct config *config)
{
    static const unsigned char name[] = "hearth";
    SSL_CTX_set_session_id_context(context, name, sizeof name);
    if (config->tls_session_caching) {
        SSL_CTX_sess_set_cache_size(context, config->tls_session_cache_size);
        SSL_CTX_set_timeout(context, (long)(config->tls_session_cache_timeout / SECOND));
    } else {
        SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
        SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
        SSL_CTX_set_num_tickets(context, 0);
    }
}

static bool configure_client_side(SSL_CTX *context, const struct config *config,
                                  struct error *error)
{
    struct identity identity = {"tls", config->tls_cert_file, config->tls_key_file,
                                config->tls_key_file_pass};
    configure_sessions(context, config);
    return choose_protocols(context, config, error) && load_identity(context, &identity, error) &&
           verify_clients(context, config, error);
}

static bool configure_upstream(SSL_CTX *context, const struct config *config, struct error *error)
{
    struct identity identity = {"upstream-tls", config->upstream_tls_cert_file,
                                config->upstream_tls_key_file, config->tls_key_file_pass};
    return (!*identity.certificate_file || load_identity(context, &identity, error)) &&
           verify_upstream(context, config, error);
}

static SSL_CTX *build(const SSL_METHOD *method,
                      bool (*configure)(SSL_CTX *, const struct config *, struct error *),
                      const struct config *config, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context) {
        error_set(error, "cannot start OpenSSL: %s", library_reason());
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    if (!configure(context, config, error)) {
        SSL_CTX_free(context);
        context = NULL;
    }
    ERR_clear_error();
    return context;
}

SSL_CTX *tls_client_side_context(const struct config *config, struct error *error)
{
    return build(TLS_server_method(), configure_client_side, config, error);
}

SSL_CTX *tls_upstream_context(const struct config *config, struct error *error)
{
    return build(TLS_client_method(), configure_upstream, config, error);
}

static int64_t expiry_of(const X509 *certificate)
{
    struct tm parts = {0};
    ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &parts);
    return timegm(&parts);
}

int64_t tls_expiry(SSL_CTX *context)
{
    const X509 *own = context ? SSL_CTX_get0_certificate(context) : NULL;
    if (!own)
        return 0;
    int64_t earliest = expiry_of(own);
    STACK_OF(X509) *chain = NULL;
    SSL_CTX_get0_chain_certs(context, &chain);
    for (int i = 0; i < sk_X509_num(chain); i++) {
        int64_t expiry = expiry_of(sk_X509_value(chain, i));
        earliest = expiry < earliest ? expiry : earliest;
    }
    return earliest;
}
