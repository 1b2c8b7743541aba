#include "hearth/daemon/check.h"

#include <stdio.h>

#include "hearth/config/warnings.h"
#include "hearth/daemon/advice.h"
#include "hearth/daemon/probe.h"
#include "hearth/daemon/setup.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/quirks.h"
#include "hearth/upstream/silent_changes.h"

#define SETTING "notify-keyspace-events"

enum use {
    USED_ALWAYS,
    USED_FOR_KEYSPACE,
    USED_IN_CLUSTER,
    USED_SINCE_7
};

/* What Hearth's own user runs, each with a harmless command that shows whether it may. */
static const struct right {
    const char *trial;
    const char *rule;
    enum use use;
    bool essential;
    const char *without;
} rights[] = {
    {"PING", "+ping", USED_ALWAYS, true, "nothing is cached"},
    {"CLUSTER NODES", "+cluster|nodes", USED_IN_CLUSTER, true, "nothing is cached"},
    {"INFO commandstats", "+info", USED_ALWAYS, false,
     "SWAPDB and ACL changes made elsewhere show only after cache-max-age"},
    {"COMMAND", "+command", USED_ALWAYS, false, "Hearth cannot tell what modules' commands do"},
    {"CLIENT TRACKING off", "+client|tracking", USED_ALWAYS, false,
     "only keyspace mode works, and it hears of flushes late"},
    {"CLIENT SETNAME hearth-check", "+client|setname", USED_ALWAYS, false,
     "the feed has no name in CLIENT LIST"},
    {"ACL GETUSER default", "+acl|getuser", USED_SINCE_7, false, "MGET is not cached"},
    {"CONFIG GET " SETTING, "+config|get", USED_FOR_KEYSPACE, false,
     "keyspace mode needs upstream-notifications assume"},
    {"PSUBSCRIBE __keyspace@*__:*", "+psubscribe allchannels", USED_FOR_KEYSPACE, false,
     "keyspace mode does not work"},
};

struct node_check {
    struct upstream_context *context;
    const struct probe_target *target;
    struct probe probe;
    bool available[FEED_BROADCAST + 1];
    bool sound;
};

/* Prints one line. Parts of it are the server's words, which must not drive the terminal. */
__attribute__((format(printf, 1, 2))) static void say(const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    for (struct slice rest = buffer_slice(&line); rest.length > 0; rest = slice_after(rest, 1))
        putchar(*rest.data < ' ' || *rest.data > '~' ? '?' : *rest.data);
    putchar('\n');
    buffer_free(&line);
}

static void advise(const char *advice)
{
    if (advice)
        say("  %s", advice);
}

static void explain_failure(struct node_check *check)
{
    const struct probe *probe = &check->probe;
    check->sound = false;
    if (probe->refused) {
        say("  The login is refused (%.*s). %s", (int)strcspn(probe->failure.text, " "),
            probe->failure.text, advice_for_login(check->context->config));
    } else if (strstr(probe->failure.text, "unknown command") ||
               strstr(probe->failure.text, "NOAUTH")) {
        say("  The server does not know HELLO, which came with Redis 6. Hearth will cache nothing, "
            "and forward every request of RESP2 clients.");
    } else {
        say("  The connection failed: %s.", probe->failure.text);
        advise(advice_for_node(check->context->config, probe->failure.text));
    }
}

static void describe_server(struct node_check *check)
{
    const struct server_info server = *link_server_info(check->probe.link);
    if (!server_info_is_at_least(&server, 6, 2)) {
        say("  Version %s is too old. Hearth needs Redis 6.2 or later, or Valkey.", server.version);
        check->sound = false;
        return;
    }
    struct slice hello = probe_ask(&check->probe, "HELLO");
    struct slice mode = resp_peek(resp_find(hello, "mode")).text;
    bool valkey = slice_is(resp_peek(resp_find(hello, "server")).text, "valkey");
    say("  Server: %s %s, %s", valkey ? "Valkey" : "Redis", server.version,
        server.replica               ? "a replica, so reads may lag and writes will fail"
        : slice_is(mode, "sentinel") ? "a Sentinel"
                                     : "a primary");
    bool expects_cluster = check->context->config->upstream_mode == UPSTREAM_CLUSTER;
    if (slice_is(mode, "sentinel") || (slice_is(mode, "cluster") && !expects_cluster)) {
        say("  It runs in %.*s mode. To fix, set: upstream-mode %.*s", SLICE_PRINT(mode),
            SLICE_PRINT(mode));
        check->sound = false;
    }
    if (probe_finds_several(&check->probe, check->target)) {
        say("  The address leads to several servers, so Hearth will cache nothing, and forward "
            "every "
            "request. To fix, give upstream the address of a single server.");
        check->sound = false;
    }
}

/* The value is invalid on purpose: the error shows whether a valid one would be let through. */
static bool may_enable_notifications(struct probe *probe)
{
    return slice_contains(probe_ask(probe, "CONFIG SET " SETTING " ?"), SLICE("Invalid"));
}

static void check_mode(struct node_check *check, enum feed_mode mode, enum config_invalidation wish)
{
    struct probe probe;
    probe_open(&probe, check->context, check->target);
    struct feed_setup result = probe_negotiate(&probe, wish);
    const char *name = feed_mode_name(mode);
    bool wants_enabling = result.mode == FEED_NONE && strstr(result.reason.text, "CONFIG SET") &&
                          check->context->config->upstream_notifications == NOTIFICATIONS_ENABLE;
    check->available[mode] =
        wants_enabling ? may_enable_notifications(&probe) : result.mode != FEED_NONE;
    if (check->available[mode])
        say("  Invalidation %s: available%s", name,
            wants_enabling ? ", once Hearth has turned notifications on" : "");
    else if (wants_enabling)
        say("  Invalidation %s: not available: notifications are off, and Hearth may not turn them "
            "on. Run CONFIG SET " SETTING " KA, or give its user +config|set.",
            name);
    else
        say("  Invalidation %s: not available: %s", name, result.reason.text);
    probe_close(&probe);
}

static bool is_in_doubt(const struct node_check *check, const struct right *right)
{
    if (right->use == USED_FOR_KEYSPACE)
        return !check->available[FEED_KEYSPACE];
    if (right->use == USED_SINCE_7)
        return check->probe.link &&
               server_info_is_at_least(link_server_info(check->probe.link), 7, 0);
    return right->use == USED_ALWAYS || check->context->config->upstream_mode == UPSTREAM_CLUSTER;
}

static void check_rights(struct node_check *check)
{
    struct buffer rules = {0};
    for (const struct right *right = rights; right < rights + COUNT_OF(rights); right++) {
        struct slice reply =
            is_in_doubt(check, right) ? probe_ask(&check->probe, right->trial) : SLICE("");
        if (resp_error_is(reply, "NOPERM")) {
            say("  Missing right %s: without it, %s.", right->rule, right->without);
            buffer_printf(&rules, " %s", right->rule);
        } else if (resp_is_error(reply)) {
            say("  %s fails, so %s: %.*s", right->trial, right->without,
                SLICE_PRINT(resp_peek(reply).text));
        }
        check->sound &= !(right->essential && resp_is_error(reply));
    }
    struct slice statistics = probe_ask(&check->probe, "INFO commandstats");
    if (statistics.length && !resp_is_error(statistics) &&
        !silent_changes_calls(resp_peek(statistics).text, "info"))
        say("  INFO has no commandstats, so SWAPDB and ACL changes made elsewhere show only after "
            "cache-max-age.");
    const char *user = check->context->config->upstream_user;
    if (buffer_length(&rules) > 0)
        say("  To fix, run on the server: ACL SETUSER %s%.*s", *user ? user : "default",
            SLICE_PRINT(buffer_slice(&rules)));
    else if (check->probe.link)
        say("  ACL rights: none missing");
    buffer_free(&rules);
}

static void conclude(struct node_check *check)
{
    const struct config *config = check->context->config;
    struct probe probe;
    probe_open(&probe, check->context, check->target);
    struct feed_setup setup = probe_negotiate(&probe, config->invalidation);
    enum feed_mode mode = setup.mode;
    bool prefers_keyspace = config->invalidation == INVALIDATION_AUTO &&
                            !(setup.quirks & QUIRK_SILENT_TYPES) &&
                            !catalog_find_unannounced(&config->cache_commands);
    probe_close(&probe);
    /* The trial has not turned notifications on, as the proxy will. */
    if (check->available[FEED_KEYSPACE] &&
        (prefers_keyspace || config->invalidation == INVALIDATION_KEYSPACE))
        mode = FEED_KEYSPACE;
    check->sound &= mode != FEED_NONE;
    if (!check->sound) {
        say("  Hearth will cache nothing, and forward every request.");
        return;
    }
    say("  Hearth will cache, with invalidation %s%s.", feed_mode_name(mode),
        config->cache_mode == CACHE_ON ? "" : ", once cache-mode is on");
    say("  Applications' own users need +pttl%s for their reads to be cached.",
        mode == FEED_TRACKING ? " +client|tracking +client|caching" : "");
}

static bool check_node(struct upstream_context *context, const struct probe_target *target)
{
    struct node_check check = {.context = context, .target = target, .sound = true};
    say("%s%s", address_format(&target->address).text,
        context->config->upstream_tls ? " (TLS)" : "");
    if (probe_open(&check.probe, context, target))
        describe_server(&check);
    if (check.probe.link && check.sound) {
        check_mode(&check, FEED_KEYSPACE, INVALIDATION_KEYSPACE);
        check_mode(&check, FEED_TRACKING, INVALIDATION_TRACKING);
        check_mode(&check, FEED_BROADCAST, INVALIDATION_BROADCAST);
        check_rights(&check);
        if (check.probe.link)
            conclude(&check);
    }
    if (!check.probe.link)
        explain_failure(&check);
    probe_close(&check.probe);
    return check.sound;
}

static bool check_nodes(struct upstream_context *context, struct error *error)
{
    struct probe_discovery discovery = {0};
    probe_discover(context, &discovery);
    for (size_t i = 0; i < discovery.trouble_count; i++) {
        const char *trouble = discovery.troubles[i].text;
        say("%s", trouble);
        if (strstr(trouble, "NOPERM") && context->config->upstream_mode == UPSTREAM_CLUSTER)
            say("  To fix, give Hearth's user +cluster|slots with ACL SETUSER on every node.");
        else if (context->config->upstream_mode == UPSTREAM_SENTINEL &&
                 !strstr(trouble, "named by the Sentinels"))
            advise(advice_for_sentinel(context->config, trouble));
        else
            advise(advice_for_node(context->config, trouble));
    }
    size_t failures = 0;
    for (size_t i = 0; i < discovery.target_count; i++)
        failures += !check_node(context, &discovery.targets[i]);
    free(discovery.targets);
    free(discovery.troubles);
    if (discovery.target_count == 0)
        return error_set(error, "no primary was found");
    return failures == 0 || error_set(error, "%zu of %zu upstream nodes failed the check", failures,
                                      discovery.target_count);
}

/* Prints the warnings too, on standard error. */
static struct setup *load(const struct arguments *arguments, struct error *error)
{
    struct setup *setup = setup_load(arguments, NULL, error);
    struct warnings warnings = setup ? warnings_find(setup->config) : (struct warnings){0};
    for (size_t i = 0; i < warnings.count; i++)
        fprintf(stderr, "hearth: %s: %s\n",
                warnings.items[i].level == LOG_WARNING ? "warning" : "notice",
                warnings.items[i].message.text);
    warnings_free(&warnings);
    return setup;
}

bool check_upstream(const struct arguments *arguments, struct error *error)
{
    struct setup *setup = load(arguments, error);
    struct loop *loop = setup ? loop_create(error) : NULL;
    bool sound = false;
    if (loop) {
        struct upstream_context context = {
            .loop = loop, .config = setup->config, .tls = setup->upstream_tls};
        list_init(&context.links);
        sound = check_nodes(&context, error);
        loop_destroy(loop);
    }
    setup_free(setup);
    return sound;
}

bool check_config(const struct arguments *arguments, struct error *error)
{
    struct setup *setup = load(arguments, error);
    bool valid = setup && log_check(setup->config->logfile, error);
    if (valid)
        say("The configuration is valid.");
    setup_free(setup);
    return valid;
}
