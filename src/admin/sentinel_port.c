#include "hearth/admin/sentinel_port.h"

#include "hearth/admin/connection.h"
#include "hearth/admin/stats.h"
#include "hearth/config/announce.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

#define ANY SIZE_MAX
#define MOST_SUBSCRIPTION_BYTES (4 * KIBIBYTE)

enum {
    LONGEST_QUOTE = 128,
    MOST_SUBSCRIPTIONS = 32
};

static const char *primary_name(const struct call *call)
{
    const char *name = call->host->config->sentinel_master;
    return *name ? name : "mymaster";
}

static struct address primary_address(const struct call *call)
{
    return announce_address(call->host->config, &call->caller->reached);
}

/* A client that wants another primary must not be given this one's data. */
static bool names_primary(const struct call *call)
{
    const char *name = call->host->config->sentinel_master;
    return !*name || slice_equal(call->arguments[0], slice_of(name));
}

static bool check_name(const struct call *call)
{
    if (!names_primary(call))
        resp_write_error(call->out, "ERR No such master with that name");
    return names_primary(call);
}

static void tell_address(const struct call *call)
{
    struct address address = primary_address(call);
    if (!names_primary(call)) {
        buffer_append(call->out, call->caller->protocol == 3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
        return;
    }
    resp_write_array(call->out, 2);
    resp_write_bulk(call->out, slice_of(address.host));
    resp_write_bulk_integer(call->out, address.port);
}

static void write_primary(const struct call *call, struct slice name)
{
    static const char *const fixed[][2] = {
        {"flags", "master"},     {"role-reported", "master"},         {"config-epoch", "0"},
        {"num-slaves", "0"},     {"num-other-sentinels", "0"},        {"quorum", "1"},
        {"parallel-syncs", "1"}, {"down-after-milliseconds", "30000"}};
    struct address address = primary_address(call);
    resp_write_map(call->out, 4 + COUNT_OF(fixed), call->caller->protocol);
    resp_write_bulk(call->out, SLICE("name"));
    resp_write_bulk(call->out, name);
    resp_write_pair(call->out, "ip", address.host);
    resp_write_bulk(call->out, SLICE("port"));
    resp_write_bulk_integer(call->out, address.port);
    resp_write_pair(call->out, "runid", announce_id(&address).text);
    for (size_t i = 0; i < COUNT_OF(fixed); i++)
        resp_write_pair(call->out, fixed[i][0], fixed[i][1]);
}

static void describe_primary(const struct call *call)
{
    if (check_name(call))
        write_primary(call, call->arguments[0]);
}

static void list_primaries(const struct call *call)
{
    resp_write_array(call->out, 1);
    write_primary(call, slice_of(primary_name(call)));
}

static void list_nobody(const struct call *call)
{
    if (check_name(call))
        resp_write_array(call->out, 0);
}

static void tell_id(const struct call *call)
{
    resp_write_bulk(call->out, slice_of(announce_id(&call->caller->reached).text));
}

static void tell_role(const struct call *call)
{
    resp_write_array(call->out, 2);
    resp_write_bulk(call->out, SLICE("sentinel"));
    resp_write_array(call->out, 1);
    resp_write_bulk(call->out, slice_of(primary_name(call)));
}

static void tell_info(const struct call *call)
{
    struct address address = primary_address(call);
    struct buffer text = {0};
    buffer_printf(&text,
                  "# Server\r\nredis_version:" STATS_REDIS_VERSION "\r\nredis_mode:sentinel\r\n\r\n"
                  "# Sentinel\r\nsentinel_masters:1\r\n"
                  "master0:name=%s,status=ok,address=%s:%u,slaves=0,sentinels=1\r\n",
                  primary_name(call), address.host, (unsigned)address.port);
    resp_write_text(call->out, buffer_slice(&text), call->caller->protocol);
    buffer_free(&text);
}

/* Nothing is ever published here, but clients that wait for a failover expect to be counted. */

static int64_t count_subscriptions(const struct caller *caller)
{
    int64_t count = 0;
    for (size_t kind = 0; kind < COUNT_OF(caller->subscriptions); kind++)
        for (struct slice rest = buffer_slice(&caller->subscriptions[kind]); rest.length; count++)
            resp_skip(&rest);
    return count;
}

static void set_subscription(struct buffer *names, struct slice name, bool is_wanted)
{
    struct buffer kept = {0};
    for (struct slice rest = buffer_slice(names); rest.length;) {
        struct slice each = resp_read(&rest).text;
        if (!slice_equal(each, name))
            resp_write_bulk(&kept, each);
    }
    if (is_wanted)
        resp_write_bulk(&kept, name);
    buffer_free(names);
    *names = kept;
}

/* `name` has NULL data if there was nothing to leave. */
static void confirm(const struct call *call, const char *verb, struct slice name, int64_t count)
{
    resp_write_push(call->out, 3, call->caller->protocol);
    resp_write_bulk(call->out, slice_of(verb));
    if (name.data)
        resp_write_bulk(call->out, name);
    else
        resp_write_null(call->out, call->caller->protocol);
    resp_write_integer(call->out, count);
}

static void leave_all(const struct call *call, const char *verb, struct buffer *names)
{
    int64_t count = count_subscriptions(call->caller);
    if (buffer_length(names) == 0)
        confirm(call, verb, (struct slice){0}, count);
    for (struct slice rest = buffer_slice(names); rest.length;)
        confirm(call, verb, resp_read(&rest).text, --count);
    buffer_free(names);
}

static void change_subscriptions(const struct call *call, const char *verb)
{
    struct buffer *names = &call->caller->subscriptions[verb[0] == 'p'];
    bool is_wanted = !strstr(verb, "unsubscribe");
    if (call->count == 0)
        leave_all(call, verb, names);
    for (size_t i = 0; i < call->count; i++) {
        struct slice name = call->arguments[i];
        bool is_full = buffer_length(names) + name.length > MOST_SUBSCRIPTION_BYTES ||
                       count_subscriptions(call->caller) >= MOST_SUBSCRIPTIONS;
        if (call->count > MOST_SUBSCRIPTIONS || (is_wanted && is_full)) {
            resp_write_error(call->out, "ERR Hearth's Sentinel port takes no more subscriptions");
            call->caller->leaving = true;
            return;
        }
        set_subscription(names, name, is_wanted);
        confirm(call, verb, name, count_subscriptions(call->caller));
    }
}

static void ping(const struct call *call)
{
    if (call->caller->protocol == 3 || count_subscriptions(call->caller) == 0) {
        admin_ping(call);
        return;
    }
    resp_write_array(call->out, 2);
    resp_write_bulk(call->out, SLICE("pong"));
    resp_write_bulk(call->out, call->count ? call->arguments[0] : SLICE(""));
}

static const struct row {
    const char *name;
    const char *subcommand; /* or NULL */
    size_t fewest;          /* arguments after those */
    size_t most;
    void (*run)(const struct call *call); /* NULL for change_subscriptions */
} rows[] = {
    {"sentinel", "get-master-addr-by-name", 1, 1, tell_address},
    {"sentinel", "get-primary-addr-by-name", 1, 1, tell_address},
    {"sentinel", "master", 1, 1, describe_primary},
    {"sentinel", "primary", 1, 1, describe_primary},
    {"sentinel", "masters", 0, 0, list_primaries},
    {"sentinel", "primaries", 0, 0, list_primaries},
    {"sentinel", "replicas", 1, 1, list_nobody},
    {"sentinel", "slaves", 1, 1, list_nobody},
    {"sentinel", "sentinels", 1, 1, list_nobody},
    {"sentinel", "myid", 0, 0, tell_id},
    {"role", NULL, 0, 0, tell_role},
    {"info", NULL, 0, ANY, tell_info},
    {"subscribe", NULL, 1, ANY, NULL},
    {"psubscribe", NULL, 1, ANY, NULL},
    {"unsubscribe", NULL, 0, ANY, NULL},
    {"punsubscribe", NULL, 0, ANY, NULL},
    {"ping", NULL, 0, 1, ping},
    {"auth", NULL, 1, 2, admin_auth},
    {"hello", NULL, 0, ANY, admin_hello},
    {"client", "setname", 1, 1, admin_set_name},
    {"client", "getname", 0, 0, admin_get_name},
    {"client", "setinfo", 2, 2, admin_set_info},
    {"quit", NULL, 0, ANY, admin_quit},
};

static const struct row *find(const struct call *call)
{
    for (const struct row *row = rows; row < rows + COUNT_OF(rows); row++)
        if (slice_is(call->arguments[0], row->name) &&
            (!row->subcommand ||
             (call->count > 1 && slice_is(call->arguments[1], row->subcommand))))
            return row;
    return NULL;
}

void sentinel_port_run(struct call call)
{
    const struct row *row = find(&call);
    if (!row) {
        struct slice name = call.arguments[0];
        name.length = name.length < LONGEST_QUOTE ? name.length : LONGEST_QUOTE;
        resp_write_error(call.out,
                         "ERR unknown command or subcommand '%.*s' on Hearth's Sentinel port",
                         SLICE_PRINT(name));
        return;
    }
    size_t words = row->subcommand ? 2 : 1;
    call.arguments += words;
    call.count -= words;
    if (call.count < row->fewest || call.count > row->most)
        resp_write_error(call.out, "ERR wrong number of arguments for '%s%s%s' command", row->name,
                         row->subcommand ? "|" : "", row->subcommand ? row->subcommand : "");
    else if (row->run)
        row->run(&call);
    else
        change_subscriptions(&call, row->name);
}
