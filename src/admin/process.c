#include "hearth/admin/process.h"

#include <ctype.h>

#include "hearth/admin/info.h"
#include "hearth/base/glob.h"
#include "hearth/resp/writer.h"

static void reply_with_text(const struct call *call, struct buffer *text)
{
    resp_write_text(call->out, buffer_slice(text), call->caller->protocol);
    buffer_free(text);
}

void process_info(const struct call *call)
{
    struct snapshot snapshot = snapshot_take(call->host);
    struct buffer text = {0};
    info_write(&snapshot, call->arguments, call->count, &text);
    snapshot_free(&snapshot);
    reply_with_text(call, &text);
}

static void describe_client(struct client_info *info, void *text)
{
    client_info_describe(info, client_info_model(NULL), false, text);
}

void process_list_clients(const struct call *call)
{
    struct buffer text = {0};
    registry_visit(call->host->registry, describe_client, &text);
    reply_with_text(call, &text);
}

static void write_node(const struct call *call, const struct node_report *node)
{
    struct address_text address = address_format(&node->address);
    const struct {
        const char *name, *text;
        uint64_t number;
    } fields[] = {
        {"address", .text = address.text},
        {"version", .text = node->version},
        {"role", .text = node->role},
        {"reachable", .number = node->reachable},
        {"connections", .number = node->connections},
        {"slots", .text = node->slots},
        {"slot_count", .number = node->slot_count},
        {"mode", .text = node->mode},
        {"reason", .text = node->reason},
        {"feed_up", .number = node->feed_up},
        {"lease_ms", .number = node->lease / MILLISECOND},
        {"caching", .text = node->caching},
        {"caching_reason", .text = node->reason},
        {"prefixes", .text = node->prefixes + (node->prefixes[0] == ' ')},
        {"saved_cpu", .number = node->saved_cpu / MICROSECOND},
        {"spent_cpu", .number = node->spent_cpu / MICROSECOND},
        {"upstream_cpu", .number = node->upstream_cpu / MICROSECOND},
        {"tracking_memory", .number = node->tracking_memory},
        {"tracking_memory_limit", .number = node->tracking_memory_limit},
    };
    resp_write_map(call->out, COUNT_OF(fields), call->caller->protocol);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        resp_write_bulk(call->out, slice_of(fields[i].name));
        if (fields[i].text)
            resp_write_bulk(call->out, slice_of(fields[i].text));
        else
            resp_write_integer(call->out, (int64_t)fields[i].number);
    }
}

void process_list_upstreams(const struct call *call)
{
    struct snapshot snapshot = snapshot_take(call->host);
    resp_write_array(call->out, snapshot.node_count);
    for (size_t i = 0; i < snapshot.node_count; i++)
        write_node(call, &snapshot.nodes[i]);
    snapshot_free(&snapshot);
}

/* As from a Redis whose latency monitor is off. */
void process_list_spikes(const struct call *call)
{
    resp_write_array(call->out, 0);
}

/* Marks the directives that the pattern matches, in any letter case. */
static void choose_directives(struct slice pattern, bool *chosen)
{
    char *lower = slice_copy(pattern);
    for (size_t i = 0; i < pattern.length; i++)
        lower[i] = (char)tolower((unsigned char)lower[i]);
    pattern.data = lower;
    for (size_t i = 0; i < directive_count; i++)
        chosen[i] |= glob_match(pattern, slice_of(directives[i].name));
    free(lower);
}

static void write_directive(const struct call *call, const struct directive *directive)
{
    struct buffer value = {0};
    config_get(call->host->config, directive, &value);
    bool hidden = directive->secret && buffer_length(&value) > 0;
    resp_write_bulk(call->out, slice_of(directive->name));
    resp_write_bulk(call->out, hidden ? SLICE("(hidden)") : buffer_slice(&value));
    buffer_free(&value);
}

void process_get_config(const struct call *call)
{
    bool *chosen = memory_zeroed(directive_count, sizeof *chosen);
    for (size_t i = 0; i < call->count; i++)
        choose_directives(call->arguments[i], chosen);
    size_t count = 0;
    for (size_t i = 0; i < directive_count; i++)
        count += chosen[i];
    resp_write_map(call->out, count, call->caller->protocol);
    for (size_t i = 0; i < directive_count; i++)
        if (chosen[i])
            write_directive(call, &directives[i]);
    free(chosen);
}

static bool amend(const struct call *call, struct error *error)
{
    for (size_t i = 0; i < call->count; i++)
        if (memchr(call->arguments[i].data, '\0', call->arguments[i].length))
            return error_set(error, "a name or a value holds a NUL byte");

    size_t count = call->count / 2;
    struct config_override *changes = memory_zeroed(count, sizeof *changes);
    for (size_t i = 0; i < count; i++)
        changes[i] = (struct config_override){slice_copy(call->arguments[2 * i]),
                                              slice_copy(call->arguments[2 * i + 1])};
    bool done = call->host->amend(call->host->context, changes, count, error);
    for (size_t i = 0; i < count; i++) {
        free((char *)changes[i].name);
        free((char *)changes[i].value);
    }
    free(changes);
    return done;
}

void process_set_config(const struct call *call)
{
    struct error error;
    if (call->count % 2 != 0)
        resp_write_error(call->out, "ERR wrong number of arguments for 'config|set' command");
    else if (amend(call, &error))
        resp_write_status(call->out, "OK");
    else
        resp_write_error(call->out, "ERR CONFIG SET failed: %s", error.text);
}

static void reset_worker(struct proxy *proxy, void *unused)
{
    (void)unused;
    proxy_reset_statistics(proxy);
}

void process_reset_statistics(const struct call *call)
{
    host_visit_workers(call->host, reset_worker, NULL);
    resp_write_status(call->out, "OK");
}

void process_reload(const struct call *call)
{
    struct error error;
    if (call->host->reload(call->host->context, &error))
        resp_write_status(call->out, "OK");
    else
        resp_write_error(call->out, "ERR reload failed: %s", error.text);
}
