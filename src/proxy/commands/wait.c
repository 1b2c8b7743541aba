#include "hearth/proxy/commands/wait.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/commands/wait_shared.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/gather.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

/*
 * Any connection can catch up with the replication stream, and then its WAIT covers every earlier
 * write. Before Redis 7.2 any command does that. Later it takes one that is replicated, and the
 * only one that changes no data is PUBLISH, where that is replicated.
 */
#define ANY_COMMAND SLICE("*1\r\n$5\r\nHELLO\r\n")
#define ANY_COMMAND_BUT_HELLO SLICE("*1\r\n$4\r\nPING\r\n")
#define REPLICATED_COMMAND SLICE("*3\r\n$7\r\nPUBLISH\r\n$15\r\n__hearth__:wait\r\n$0\r\n\r\n")
/* Long enough for the client that wants a link to be woken again. */
#define RESERVATION (250 * MILLISECOND)

/* How to wait for the writes that one link carried, from the best way to the worst. */
enum way {
    WAY_SHARED,   /* on that link, which is a shared one */
    WAY_PRIVATE,  /* on that link, which is the client's or is idle */
    WAY_CATCH_UP, /* on any private link, for all of the node's writes at once */
    WAY_LATER,    /* on that link, once another client has given it back */
    WAY_NONE
};

struct part {
    enum way way;
    struct last_write write;
};

static bool concerns_whole_node(enum way way)
{
    return way != WAY_SHARED && way != WAY_PRIVATE;
}

static bool catches_up_by_any_command(const struct server_info *server)
{
    return !server_info_is_at_least(server, 7, 2);
}

static bool catches_up_by_publish(const struct proxy *proxy, const struct command *command)
{
    return proxy->routing->replicates_publish && strcmp(command->name, "wait") == 0;
}

static void give_up(struct request *request)
{
    if (request->client)
        binding_forget_writes(request->client, request->node_serial);
    request->call.done = forward_on_reply;
    route_fail(request, "no longer has the connection that carried this client's last write, so "
                        "it cannot wait for that; it can for later ones");
}

/* True if the link has answered, and is still the client's. Otherwise the request has failed. */
static bool can_go_on(struct request *request, struct slice reply, enum outcome outcome)
{
    bool usable = !resp_is_error(reply) && binding_link_of(request);
    if (outcome != OUTCOME_ANSWERED || resp_error_is(reply, "BUSY"))
        forward_on_reply(&request->call, reply, outcome);
    else if (!usable)
        give_up(request);
    return usable;
}

static void on_caught_up(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    if (!can_go_on(request, reply, outcome))
        return;
    binding_forget_writes(request->client, request->node_serial);
    binding_note_write(request->client, request->node_serial, link_serial(request->link));
    call->done = forward_on_reply;
    call->blocks = true;
    request_send(request, request->link, buffer_slice(&request->bytes));
}

/* The link's own handshake has the last word on the server's version. */
static void on_greeted(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    if (resp_is_error(reply) || catches_up_by_any_command(link_server_info(request->link))) {
        on_caught_up(call, reply, outcome);
    } else if (binding_link_of(request) &&
               catches_up_by_publish(request->proxy, request->command)) {
        call->done = on_caught_up;
        request_send(request, request->link, REPLICATED_COMMAND);
    } else {
        give_up(request);
    }
}

static void catch_up(struct request *request, struct link *link)
{
    request->call.done = on_greeted;
    request->call.blocks = false;
    const struct node *node = topology_node(&request->proxy->topology, NO_SLOT);
    request_send(request, link,
                 node && node->server->lacks_hello ? ANY_COMMAND_BUT_HELLO : ANY_COMMAND);
}

/* `may_borrow` is false if an earlier part has the one private link that the node can have. */
static enum way choose_way(const struct job *job, struct last_write write, bool may_borrow)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    const struct profile *profile = &client->session.profile;
    const struct node *node = topology_node_by_serial(&proxy->topology, write.node_serial);
    if (!node)
        return WAY_NONE;
    const struct private_link *own = binding_find(client, node);
    struct private_link *wanted = own ? NULL : private_link_find(proxy, write.link_serial);
    if (wanted && !profile_equal(&wanted->profile, profile))
        wanted = NULL;
    if (may_borrow &&
        (own ? link_serial(own->link) == write.link_serial : wanted && !wanted->borrower))
        return WAY_PRIVATE;
    if (catches_up_by_any_command(&node->server->info))
        return WAY_CATCH_UP;
    if (shared_link_find(profile->identity, write.link_serial))
        return WAY_SHARED;
    if (catches_up_by_publish(proxy, job->command))
        return WAY_CATCH_UP;
    if (!may_borrow || !wanted ||
        proxy->now > client->info.active_at + proxy->config->upstream_timeout)
        return WAY_NONE;
    wanted->wanted_until = proxy->now + RESERVATION;
    return WAY_LATER;
}

/* A way that concerns the whole node replaces that node's other parts. Returns the new count. */
static size_t add_part(const struct job *job, struct part *parts, size_t count,
                       struct last_write write)
{
    bool may_borrow = true;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].write.node_serial != write.node_serial)
            continue;
        if (concerns_whole_node(parts[i].way))
            return count;
        may_borrow &= parts[i].way != WAY_PRIVATE;
    }
    enum way way = choose_way(job, write, may_borrow);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (!concerns_whole_node(way) || parts[i].write.node_serial != write.node_serial)
            parts[kept++] = parts[i];
    parts[kept] = (struct part){way, write};
    return kept + 1;
}

static void send_part(struct job *job, struct gather *gather, struct part part)
{
    struct client *client = job->client;
    const struct profile *profile = &client->session.profile;
    struct request *request = forward_prepare(job);
    gather_add(gather, request);
    request->node_serial = part.write.node_serial;
    job->node = topology_node_by_serial(&client->proxy->topology, part.write.node_serial);
    const char *problem;
    if (part.way == WAY_NONE) {
        give_up(request);
    } else if (part.way == WAY_SHARED) {
        client->proxy->counters.forwarded_commands++;
        wait_shared_send(request, shared_link_find(profile->identity, part.write.link_serial));
    } else {
        struct private_link *own =
            binding_acquire(client, job->node, profile, part.write.link_serial, &problem);
        if (own && link_serial(own->link) == part.write.link_serial)
            own->wanted_until = 0;
        if (part.way == WAY_CATCH_UP || !own || link_serial(own->link) != part.write.link_serial)
            request->send = catch_up;
        forward_send(job, request);
    }
}

/* Stands for what a WAIT asks, whatever its timeout. Never zero. */
static uint64_t question_of(const struct wait_terms *terms)
{
    return hash_bytes(
               (struct slice){(const char *)terms->wanted, terms->count * sizeof *terms->wanted}) |
           1;
}

static struct slice note_result(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct wait_terms terms;
    resp_parse_trusted(buffer_slice(&request->bytes), &request->proxy->reparsed);
    wait_terms_read(&request->proxy->reparsed, &terms);
    if (wait_terms_are_met(&terms, reply))
        binding_confirm_writes(request->client, question_of(&terms));
    return reply;
}

static enum progress send_parts(struct job *job, const struct part *parts, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (parts[i].way == WAY_LATER) {
            client_await_upstream(job->client);
            return PROGRESS_WAIT;
        }
    }
    job->privately = true;
    struct gather *gather = gather_create(job->command->spread, count, note_result);
    for (size_t i = 0; i < count; i++)
        send_part(job, gather, parts[i]);
    return PROGRESS_DONE;
}

enum progress wait_run(struct job *job)
{
    struct client *client = job->client;
    const struct last_write *writes;
    struct wait_terms terms;
    if (client_is_resp2_subscriber(client) || binding_last_writes(client, &writes) == 0 ||
        !wait_terms_read(job->request, &terms))
        return forward_job(job);

    binding_forget_confirmed(client, question_of(&terms));
    size_t write_count = binding_last_writes(client, &writes);
    struct part *parts = memory_zeroed(write_count, sizeof *parts);
    size_t count = 0;
    while (write_count--)
        count = add_part(job, parts, count, writes[write_count]);
    enum progress progress = send_parts(job, parts, count);
    free(parts);
    return progress;
}
