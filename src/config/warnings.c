#include "hearth/config/warnings.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/base/text.h"
#include "hearth/config/announce.h"
#include "hearth/config/config.h"
#include "hearth/config/environment.h"

#define WARN(warnings, ...) warnings_add(warnings, LOG_WARNING, __VA_ARGS__)

enum {
    REDIS_PORT = 6379,
    SENTINEL_PORT = 26379
};

void warnings_add(struct warnings *warnings, enum log_level level, const char *format, ...)
{
    warnings->items =
        memory_resize(warnings->items, (warnings->count + 1) * sizeof *warnings->items);
    struct warning *warning = &warnings->items[warnings->count++];
    warning->level = level;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(warning->message.text, sizeof warning->message.text, format, arguments);
    va_end(arguments);
}

bool warnings_have(const struct warnings *warnings, const struct warning *warning)
{
    for (size_t i = 0; i < warnings->count; i++)
        if (strcmp(warnings->items[i].message.text, warning->message.text) == 0)
            return true;
    return false;
}

void warnings_free(struct warnings *warnings)
{
    free(warnings->items);
    *warnings = (struct warnings){0};
}

/* What is escaped or in brackets was put there on purpose. */
static bool joins_several(const char *pattern)
{
    bool bracketed = false;
    for (const char *next = pattern; *next; next++) {
        if (*next == '\\' && next[1])
            next++;
        else if (*next == '[' || *next == ']')
            bracketed = *next == '[';
        else if (!bracketed &&
                 (*next == ',' || (*next == '*' && next[1] && strchr(";| ", next[1]))))
            return true;
    }
    return false;
}

/* NULL for a pattern that looks sound. */
static const char *find_pattern_fault(const char *pattern)
{
    char last = pattern[strlen(pattern) - 1];
    if (joins_several(pattern))
        return "is a single pattern; separate several with spaces, outside any quotes";
    if (pattern[0] == '^' || strstr(pattern, ":.*") || strstr(pattern, ":.+") ||
        strcmp(pattern, ".*") == 0)
        return "looks like a regular expression, but is read as a glob pattern, such as user:*";
    if (pattern[0] == '"' || pattern[0] == '\'')
        return "has the quotes as part of the pattern; take them off";
    if (!strpbrk(pattern, "*?[\\") && strchr(":/.-_%", last))
        return "matches only the key of just that name; a prefix must end in *";
    return NULL;
}

static void check_patterns(struct warnings *warnings, const char *name,
                           const struct config_patterns *patterns)
{
    for (size_t i = 0; i < patterns->count; i++) {
        const char *fault = find_pattern_fault(patterns->items[i]);
        if (fault)
            WARN(warnings, "%s: '%.200s' %s", name, patterns->items[i], fault);
    }
}

/* Whether it is plain from their text that `wide` matches all that `narrow` does. */
static bool covers(const char *wide, const char *narrow)
{
    size_t prefix = strcspn(wide, "*?[\\");
    return strcmp(wide, narrow) == 0 ||
           (strcmp(wide + prefix, "*") == 0 && strncmp(wide, narrow, prefix) == 0);
}

static void check_keys(struct warnings *warnings, const struct config *config)
{
    const struct config_patterns *wanted = &config->cache_keys, *barred = &config->no_cache_keys;
    check_patterns(warnings, "cache-keys", wanted);
    check_patterns(warnings, "no-cache-keys", barred);
    if (wanted->count == 0)
        WARN(warnings, "cache-keys is empty, so nothing is cached; for every key write *, and "
                       "for none use cache-mode off");
    for (size_t i = 0; i < wanted->count; i++) {
        size_t j = 0;
        while (j < barred->count && !covers(barred->items[j], wanted->items[i]))
            j++;
        if (j < barred->count)
            WARN(warnings, "cache-keys: '%.150s' caches nothing, since no-cache-keys '%.150s' wins",
                 wanted->items[i], barred->items[j]);
    }
}

static void check_sizes(struct warnings *warnings, const struct config *config)
{
    const struct config_share *tracking = &config->tracking_max_memory;
    const struct config_output_limits *output = &config->client_output_buffer_limit;
    const struct {
        const char *name;
        size_t size;
        size_t least;
    } sizes[] = {
        {"maxmemory", config->maxmemory, 64 * KIBIBYTE},
        {"maxmemory-clients", config->maxmemory_clients, 64 * KIBIBYTE},
        {"cache-max-reply-size", config->cache_max_reply_size, 32},
        {"tracking-max-memory", tracking->is_percent ? 0 : tracking->amount, 4 * KIBIBYTE},
        {"client-output-buffer-limit normal", output->normal.hard, 4 * KIBIBYTE},
        {"client-output-buffer-limit pubsub", output->pubsub.hard, 4 * KIBIBYTE},
    };
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        if (sizes[i].size > 0 && sizes[i].size < sizes[i].least)
            WARN(warnings, "%s is only %zu bytes; give it a unit, as in %zumb", sizes[i].name,
                 sizes[i].size, sizes[i].size);

    long pages = sysconf(_SC_PHYS_PAGES);
    size_t memory = pages > 0 ? (size_t)pages * (size_t)sysconf(_SC_PAGESIZE) : SIZE_MAX;
    if (config->maxmemory > memory)
        WARN(warnings, "maxmemory is more than this machine's %zu MB; lower it", memory / MEBIBYTE);
}

static void check_durations(struct warnings *warnings, const struct config *config)
{
    const uint64_t minute = 60 * SECOND;
    const struct {
        const char *name;
        uint64_t time;
    } times[] = {
        {"max-staleness", config->max_staleness},
        {"upstream-timeout", config->upstream_timeout},
        {"upstream-outage-wait", config->upstream_outage_wait},
        {"tls-handshake-timeout", config->tls_handshake_timeout},
    };
    for (size_t i = 0; i < COUNT_OF(times); i++)
        if (times[i].time >= 50 * minute)
            WARN(warnings, "%s is %ju minutes; for milliseconds, write ms", times[i].name,
                 (uintmax_t)(times[i].time / minute));
}

/* Of the directives whose names start so, warns of each that is not at its default. */
static void check_unused(struct warnings *warnings, const struct config *config, const char *prefix,
                         const char *unless)
{
    struct config *defaults = config_defaults();
    for (const struct directive *row = directives; row < directives + directive_count; row++)
        if (slice_starts_with(slice_of(row->name), slice_of(prefix)) &&
            config_differs(config, defaults, row))
            WARN(warnings, "%s has no effect %s", row->name, unless);
    config_free(defaults);
}

static void check_tls(struct warnings *warnings, const struct config *config)
{
    if (!config->upstream_tls && !config->sentinel_tls)
        check_unused(warnings, config, "upstream-tls-",
                     "without TLS to the upstream; write upstream as rediss://HOST:PORT");
    else if (!config->upstream_tls_verify)
        check_unused(warnings, config, "upstream-tls-ca-", "with upstream-tls-verify no");

    static const char *const for_clients[] = {"tls-cert-file", "tls-auth-clients", "tls-ca-",
                                              "tls-protocols", "tls-cipher"};
    for (size_t i = 0; config->tls_listen.count == 0 && i < COUNT_OF(for_clients); i++)
        check_unused(warnings, config, for_clients[i],
                     "without tls-listen; for the upstream, see the upstream-tls directives");
    if (config->tls_listen.count > 0 && config->tls_auth_clients == AUTH_CLIENTS_NO)
        check_unused(warnings, config, "tls-ca-",
                     "without tls-auth-clients yes: clients are asked for no certificate");
}

static void check_upstream(struct warnings *warnings, const struct config *config)
{
    bool sentinel = config->upstream_mode == UPSTREAM_SENTINEL;
    static const char *const for_sentinels[] = {"sentinel-user", "sentinel-password",
                                                "sentinel-tls"};
    for (size_t i = 0; !sentinel && i < COUNT_OF(for_sentinels); i++)
        check_unused(warnings, config, for_sentinels[i], "without upstream-mode sentinel");

    uint16_t port = config->upstream.items[0].port;
    if (!sentinel && port == SENTINEL_PORT)
        WARN(warnings, "upstream has a Sentinel's port; if it is one, set upstream-mode sentinel "
                       "and sentinel-master");
    if (sentinel && port == REDIS_PORT)
        WARN(warnings,
             "upstream has a Redis's port, but with upstream-mode sentinel it must list "
             "the Sentinels, usually on port %d",
             SENTINEL_PORT);
    if (config->url_names_database)
        warnings_add(warnings, LOG_NOTICE,
                     "upstream: the URL's database is passed over, since clients choose their "
                     "own; keep it in the application's URL");
    if (config->invalidation == INVALIDATION_TRACKING ||
        config->invalidation == INVALIDATION_BROADCAST)
        check_unused(warnings, config, "upstream-notifications",
                     "unless invalidation is auto or keyspace");
}

static bool is_loopback(const struct address *address)
{
    struct slice host = slice_of(address->host);
    return address->port == 0 || slice_starts_with(host, SLICE("127.")) ||
           slice_is(host, "localhost") || slice_is(host, "::1");
}

static void check_presentation(struct warnings *warnings, const struct config *config)
{
    const struct config_addresses *announced = &config->announce_address;
    const struct address *told = announced->count ? &announced->items[0] : NULL;
    if (told && !announce_is_wanted(config))
        WARN(warnings,
             "announce-address has no effect without present-as cluster or sentinel-listen");
    else if (told && (strcmp(told->host, "0.0.0.0") == 0 || strcmp(told->host, "::") == 0))
        WARN(warnings, "announce-address is an address that no client can connect to; give the "
                       "host as clients know it");

    for (size_t i = 0; !told && i < config->sentinel_listen.count; i++) {
        const struct address *port = &config->sentinel_listen.items[i];
        struct address named = announce_address(config, port);
        if (!is_loopback(port) && is_loopback(&named))
            WARN(warnings,
                 "sentinel-listen %s sends other hosts to a Hearth that listens only on "
                 "loopback; change listen, or set announce-address",
                 address_format(port).text);
    }
}

static void check_commands(struct warnings *warnings, const struct config *config)
{
    for (size_t i = 0; i < config->cache_commands.count; i++)
        if (strpbrk(config->cache_commands.items[i], ",;*? "))
            WARN(warnings,
                 "cache-commands: '%.200s' is no command's name; name each in full, with "
                 "spaces between",
                 config->cache_commands.items[i]);
}

static void check_passwords(struct warnings *warnings, const struct config *config)
{
    struct buffer text = {0};
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        if (!row->secret)
            continue;
        buffer_clear(&text);
        config_get(config, row, &text);
        struct slice password = buffer_slice(&text);
        if (password.length && (strchr(" \t\r\n", password.data[0]) ||
                                strchr(" \t\r\n", password.data[password.length - 1])))
            WARN(warnings,
                 "%s starts or ends with a space or a line ending, which counts as "
                 "part of it",
                 row->name);
        if (!text_is_utf8(password))
            WARN(warnings,
                 "%s is not UTF-8, and is used byte for byte; if it is refused, save it as UTF-8",
                 row->name);
    }
    buffer_free(&text);
    if (*config->admin_password && config->admin_listen.count + config->metrics_listen.count == 0)
        WARN(warnings, "admin-password has no effect without admin-listen or metrics-listen; "
                       "applications log in with the upstream's passwords");
}

struct warnings warnings_find(const struct config *config)
{
    struct warnings warnings = {0};
    check_keys(&warnings, config);
    check_sizes(&warnings, config);
    check_durations(&warnings, config);
    check_tls(&warnings, config);
    check_upstream(&warnings, config);
    check_presentation(&warnings, config);
    check_commands(&warnings, config);
    check_passwords(&warnings, config);
    environment_find_typos(&warnings);
    return warnings;
}
