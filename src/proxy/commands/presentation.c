#include "hearth/proxy/commands/presentation.h"

#include "hearth/config/announce.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

static bool is_shown_as_cluster(const struct proxy *proxy)
{
    return proxy->config->present_as == PRESENT_CLUSTER;
}

const char *presentation_mode(const struct proxy *proxy)
{
    return is_shown_as_cluster(proxy) ? "cluster" : proxy->routing->mode;
}

static struct address announced_to(const struct client *client)
{
    struct address reached = socket_local(client->info.descriptor);
    return announce_address(client->proxy->config, &reached);
}

static bool is_numbered(struct slice name, const char *prefix)
{
    return slice_starts_with(name, slice_of(prefix)) &&
           slice_to_integer(slice_after(name, strlen(prefix)), &(int64_t){0});
}

/* Appends the line of INFO with no address in it but Hearth's, if it has one. */
static bool hide_address(struct slice name, const struct address *own, struct buffer *text)
{
    if (slice_is(name, "tcp_port") || slice_is(name, "master_port"))
        buffer_printf(text, "%.*s:%u\r\n", SLICE_PRINT(name), (unsigned)own->port);
    else if (slice_is(name, "master_host"))
        buffer_printf(text, "master_host:%s\r\n", own->host);
    else if (slice_is(name, "connected_slaves"))
        buffer_append(text, SLICE("connected_slaves:0\r\n"));
    else
        return is_numbered(name, "slave") || is_numbered(name, "listener");
    return true;
}

static void filter_info(const struct request *request, struct slice reply, struct buffer *out)
{
    const char *mode = presentation_mode(request->proxy);
    bool hides = announce_is_wanted(request->proxy->config);
    struct address own = hides ? announced_to(request->client) : (struct address){0};
    struct buffer text = {0};
    for (struct slice rest = resp_peek(reply).text; rest.length;) {
        struct slice line = slice_split(&rest, '\n');
        struct slice name = slice_split(&(struct slice){line.data, line.length}, ':');
        if (mode && (slice_is(name, "redis_mode") || slice_is(name, "server_mode")))
            buffer_printf(&text, "%.*s:%s\r\n", SLICE_PRINT(name), mode);
        else if (mode && slice_is(name, "cluster_enabled"))
            buffer_printf(&text, "cluster_enabled:%d\r\n", is_shown_as_cluster(request->proxy));
        else if (!hides || !hide_address(name, &own, &text))
            buffer_printf(&text, "%.*s\n", SLICE_PRINT(line));
    }
    resp_write_text(out, buffer_slice(&text), reply.data[0] == '=' ? 3 : 2);
    buffer_free(&text);
}

/* A primary lists its replicas, and a replica names its primary. */
static void filter_role(const struct request *request, struct slice reply, struct buffer *out)
{
    struct slice rest = reply;
    resp_read(&rest);
    bool is_primary = slice_is(resp_read(&rest).text, "master");
    if (is_primary)
        resp_skip(&rest);
    buffer_append(out, (struct slice){reply.data, reply.length - rest.length});
    resp_skip(&rest);
    if (is_primary) {
        resp_write_array(out, 0);
    } else {
        struct address own = announced_to(request->client);
        resp_skip(&rest);
        resp_write_bulk(out, slice_of(own.host));
        resp_write_integer(out, own.port);
    }
    buffer_append(out, rest);
}

bool presentation_filters(const struct proxy *proxy, const struct command *command)
{
    if (command->role == ROLE_INFO)
        return presentation_mode(proxy) || announce_is_wanted(proxy->config);
    return command->role == ROLE_REPLICATION && announce_is_wanted(proxy->config);
}

void presentation_filter(const struct request *request, const struct command *command,
                         struct slice reply, struct buffer *out)
{
    struct resp_value header = resp_peek(reply);
    if (request->client && command->role == ROLE_INFO && header.type == RESP_TEXT)
        filter_info(request, reply, out);
    else if (request->client && header.type == RESP_AGGREGATE && header.number >= 3)
        filter_role(request, reply, out);
    else
        buffer_append(out, reply);
}

static struct slice filter_reply(struct request *request, struct slice reply, struct buffer *out)
{
    presentation_filter(request, request->command, reply, out);
    return buffer_slice(out);
}

struct slice presentation_filter_transaction(const struct request *request, struct slice commands,
                                             struct slice reply, struct buffer *out)
{
    struct resp_request *parsed = &request->proxy->reparsed;
    struct slice rest = reply;
    if (resp_read(&rest).type != RESP_AGGREGATE)
        return reply;
    buffer_append(out, (struct slice){reply.data, reply.length - rest.length});
    while (commands.length && rest.length) {
        resp_parse_trusted(resp_skip(&commands), parsed);
        const struct command *command = command_find(parsed);
        if (command && presentation_filters(request->proxy, command))
            presentation_filter(request, command, resp_skip(&rest), out);
        else
            buffer_append(out, resp_skip(&rest));
    }
    buffer_append(out, rest);
    return buffer_slice(out);
}

/* One subcommand of CLUSTER, as it is answered. */
struct answer {
    const struct job *job;
    struct address own;
    struct announce_id id;
    int protocol;
    struct buffer out;
};

static void write_slots(struct answer *answer)
{
    struct buffer *out = &answer->out;
    buffer_printf(out, "*1\r\n*3\r\n:0\r\n:%d\r\n*4\r\n", SLOT_COUNT - 1);
    resp_write_bulk(out, slice_of(answer->own.host));
    resp_write_integer(out, answer->own.port);
    resp_write_bulk(out, slice_of(answer->id.text));
    resp_write_map(out, 0, answer->protocol);
}

static void write_shards(struct answer *answer)
{
    struct buffer *out = &answer->out;
    resp_write_array(out, 1);
    resp_write_map(out, 2, answer->protocol);
    buffer_printf(out, "$5\r\nslots\r\n*2\r\n:0\r\n:%d\r\n$5\r\nnodes\r\n*1\r\n", SLOT_COUNT - 1);
    resp_write_map(out, 7, answer->protocol);
    resp_write_pair(out, "id", answer->id.text);
    resp_write_bulk(out,
                    stream_is_tls(answer->job->client->stream) ? SLICE("tls-port") : SLICE("port"));
    resp_write_integer(out, answer->own.port);
    resp_write_pair(out, "ip", answer->own.host);
    resp_write_pair(out, "endpoint", answer->own.host);
    resp_write_pair(out, "role", "master");
    resp_write_bulk(out, SLICE("replication-offset"));
    resp_write_integer(out, 0);
    resp_write_pair(out, "health", "online");
}

static void write_nodes(struct answer *answer)
{
    struct buffer line = {0};
    buffer_printf(&line, "%s %s:%u@0 myself,master - 0 0 1 connected 0-%d\n", answer->id.text,
                  answer->own.host, (unsigned)answer->own.port, SLOT_COUNT - 1);
    resp_write_text(&answer->out, buffer_slice(&line), answer->protocol);
    buffer_free(&line);
}

/* An outage shows in the replies to commands, as it does to plain clients. */
static void write_state(struct answer *answer)
{
    resp_write_text(&answer->out,
                    SLICE("cluster_state:ok\r\ncluster_slots_assigned:16384\r\n"
                          "cluster_slots_ok:16384\r\ncluster_slots_pfail:0\r\n"
                          "cluster_slots_fail:0\r\ncluster_known_nodes:1\r\ncluster_size:1\r\n"
                          "cluster_current_epoch:1\r\ncluster_my_epoch:1\r\n"),
                    answer->protocol);
}

static void write_id(struct answer *answer)
{
    resp_write_bulk(&answer->out, slice_of(answer->id.text));
}

static void write_key_slot(struct answer *answer)
{
    resp_write_integer(&answer->out, slot_of_key(job_argument(answer->job, 2)));
}

static void write_replicas(struct answer *answer)
{
    struct slice id = job_argument(answer->job, 2);
    if (slice_equal(id, slice_of(answer->id.text)))
        resp_write_array(&answer->out, 0);
    else
        resp_write_error(&answer->out, "ERR Unknown node %.*s", SLICE_PRINT(id));
}

static const struct subcommand {
    const char *name;
    size_t words;
    void (*write)(struct answer *answer);
} subcommands[] = {
    {"slots", 2, write_slots},      {"shards", 2, write_shards},     {"nodes", 2, write_nodes},
    {"info", 2, write_state},       {"myid", 2, write_id},           {"myshardid", 2, write_id},
    {"keyslot", 3, write_key_slot}, {"replicas", 3, write_replicas}, {"slaves", 3, write_replicas},
};

static void answer_cluster(const struct job *job)
{
    struct client *client = job->client;
    const struct subcommand *found = NULL;
    for (size_t i = 0; i < COUNT_OF(subcommands); i++)
        if (slice_is(job_argument(job, 1), subcommands[i].name))
            found = &subcommands[i];
    if (!found) {
        request_refuse(client, "is presented as a cluster of one node, which cannot be managed");
        return;
    }
    struct answer answer = {
        .job = job, .own = announced_to(client), .protocol = client->session.profile.protocol};
    answer.id = announce_id(&answer.own);
    if (job->request->count == found->words)
        found->write(&answer);
    else
        resp_write_error(&answer.out, "ERR wrong number of arguments for 'cluster|%s' command",
                         found->name);
    request_answer(client, buffer_slice(&answer.out));
    buffer_free(&answer.out);
}

/* In a transaction or a RESP2 subscription, they are refused as they always are. */
static enum progress answer_as_node(struct job *job)
{
    struct client *client = job->client;
    if (client->queue.holds[HOLD_TRANSACTION] || client->queue.holds[HOLD_SUBSCRIPTION])
        return PROGRESS_WAIT;
    if (client_is_in_multi(client) || client_is_resp2_subscriber(client) ||
        !command_arity_fits(job->command, job->request->count))
        return PROGRESS_FORWARD;
    if (job->command->role == ROLE_CLUSTER)
        answer_cluster(job);
    else
        request_answer(client, SLICE("+OK\r\n"));
    job->reason = NULL;
    return PROGRESS_DONE;
}

enum progress presentation_intercept(struct job *job)
{
    const struct proxy *proxy = job->client->proxy;
    if (presentation_filters(proxy, job->command))
        job->filter = filter_reply;
    return command_is(job->command, TRAIT_OF_CLUSTER) && is_shown_as_cluster(proxy)
               ? answer_as_node(job)
               : PROGRESS_FORWARD;
}
