#include "hearth/daemon/advice.h"

#include "hearth/base/memory.h"

/* By OpenSSL's words for the failure. The first that fits counts. */
static const struct {
    const char *sign;
    const char *advice;
} tls_remedies[] = {
    {"mismatch", "Give upstream a name that the server's certificate lists, or set "
                 "upstream-tls-server-name to one."},
    {"certificate has expired", "Renew the server's certificate, or check this machine's clock."},
    {"not yet valid", "Check this machine's clock, and the dates of the server's certificate."},
    {"TLS certificate refused", "Set upstream-tls-ca-cert-file to the authority that signed the "
                                "server's certificate, with any intermediates."},
    {"alert protocol version", "Let the server accept TLS 1.2 or 1.3."},
    {"unsupported protocol", "Let the server accept TLS 1.2 or 1.3."},
};

static bool has(const char *failure, const char *sign)
{
    return strstr(failure, sign) != NULL;
}

static bool is_login_failure(const char *failure)
{
    return has(failure, "NOAUTH") || has(failure, "WRONGPASS") || has(failure, "login is refused");
}

/* A TLS server often hangs up before its reason can be read. */
static bool is_hang_up(const char *failure)
{
    return has(failure, "reset") || has(failure, "closed") || has(failure, "pipe") ||
           has(failure, "alert");
}

static bool is_plain_port(const char *failure)
{
    return has(failure, "not speak TLS") || has(failure, "wrong version number") ||
           has(failure, "packet length too long");
}

static const char *advise_on_tls(const struct config *config, const char *failure)
{
    for (size_t i = 0; i < COUNT_OF(tls_remedies); i++)
        if (has(failure, tls_remedies[i].sign))
            return tls_remedies[i].advice;
    if (!is_hang_up(failure))
        return NULL;
    return *config->upstream_tls_cert_file
               ? "The server may have refused upstream-tls-cert-file. Check that the authority in "
                 "its tls-ca-cert-file signed it."
               : "If the server wants a client certificate, as Redis does by default, set "
                 "upstream-tls-cert-file and upstream-tls-key-file.";
}

const char *advice_for_login(const struct config *config)
{
    if (!*config->upstream_password)
        return "Hearth has no password. Set upstream-password or upstream-password-file, and "
               "upstream-user unless it is default.";
    return *config->upstream_user
               ? "Check upstream-user and upstream-password, and with ACL GETUSER that the user "
                 "exists and is on."
               : "Check upstream-password. If it is not the default user's, set upstream-user too.";
}

static const char *advise_on_reach(const char *failure)
{
    if (has(failure, "Connection refused"))
        return "Check the host and the port, and the server's bind.";
    if (has(failure, "no answer"))
        return "Check the host and the port, and any firewall on the way.";
    return NULL;
}

const char *advice_for_node(const struct config *config, const char *failure)
{
    if (is_login_failure(failure))
        return advice_for_login(config);
    if (is_plain_port(failure))
        return "Try the address with redis:// in place of rediss://, or the server's tls-port.";
    if (advise_on_reach(failure))
        return advise_on_reach(failure);
    if (config->upstream_tls)
        return advise_on_tls(config, failure);
    return is_hang_up(failure) ? "If the server speaks TLS, give its address as rediss://HOST:PORT."
                               : NULL;
}

const char *advice_for_sentinel(const struct config *config, const char *failure)
{
    if (is_login_failure(failure))
        return "Check sentinel-user and sentinel-password; the Sentinels have their own.";
    if (is_plain_port(failure))
        return "Try sentinel-tls no, or the Sentinel's tls-port.";
    if (advise_on_reach(failure))
        return advise_on_reach(failure);
    if (config->sentinel_tls)
        return advise_on_tls(config, failure);
    return is_hang_up(failure) ? "If the Sentinel speaks TLS, set sentinel-tls yes." : NULL;
}
