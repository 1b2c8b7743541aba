#include "hearth/proxy/commands/wait.h"

#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/gather.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

/*
 * When the link is gone, or another client has it, a new one has to catch up with the replication
 * stream. Before Redis 7.2 any command does that. Later it takes one that is replicated, and the
 * only one that changes no data is PUBLISH, outside a cluster.
 */
#define ANY_COMMAND SLICE("*1\r\n$5\r\nHELLO\r\n")
#define REPLICATED_COMMAND SLICE("*3\r\n$7\r\nPUBLISH\r\n$15\r\n__hearth__:wait\r\n$0\r\n\r\n")

static void end_trail(struct request *request, uint64_t link_serial)
{
    const struct private_link *own = request->link ? link_owner(request->link) : NULL;
    if (own && request->client)
        client_note_trail(request->client, (struct trail){own->node->serial, link_serial}, true);
}

static void give_up(struct request *request)
{
    end_trail(request, TRAIL_LOST);
    request->call.done = forward_on_reply;
    route_fail(request, "no longer has the connection that carried this client's last write, so "
                        "it cannot wait for that; it can for later ones");
}

static void send_wait(struct request *request)
{
    end_trail(request, link_serial(request->link));
    request->call.done = forward_on_reply;
    request->call.blocks = true;
    request_send(request, request->link, buffer_slice(&request->bytes));
}

static bool can_go_on(struct request *request, struct slice reply, enum outcome outcome)
{
    bool usable = outcome == OUTCOME_ANSWERED && link_owner(request->link);
    if (outcome != OUTCOME_ANSWERED)
        forward_on_reply(&request->call, reply, outcome);
    else if (!usable)
        give_up(request);
    return usable;
}

static void on_published(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    if (!can_go_on(request, reply, outcome))
        return;
    if (resp_is_error(reply))
        give_up(request);
    else
        send_wait(request);
}

static void on_greeted(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    if (!can_go_on(request, reply, outcome))
        return;
    if (!server_info_is_at_least(link_server_info(request->link), 7, 2)) {
        send_wait(request);
    } else if (worker_is_clustered(request->proxy)) {
        give_up(request);
    } else {
        call->done = on_published;
        request_send(request, request->link, REPLICATED_COMMAND);
    }
}

static void catch_up_and_wait(struct request *request, struct link *link)
{
    request->call.done = on_greeted;
    request->call.blocks = false;
    request_send(request, link, ANY_COMMAND);
}

static struct node *find_node(const struct topology *topology, uint64_t serial)
{
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (node->serial == serial)
            return node;
    return NULL;
}

static void wait_on_trail(struct job *job, struct gather *gather, struct trail trail)
{
    struct client *client = job->client;
    struct request *request = forward_prepare(job);
    gather_add(gather, request);
    job->node = find_node(&client->proxy->topology, trail.node_serial);
    if (!job->node) {
        give_up(request);
        return;
    }
    client_note_trail(client, trail, true);
    const struct private_link *own = private_link_find(client, job->node);
    if (!own)
        own = private_link_reclaim(client, job->node, trail.link_serial);
    if (!own || link_serial(own->link) != trail.link_serial)
        request->send = catch_up_and_wait;
    forward_send(job, request);
}

enum progress wait_run(struct job *job)
{
    struct client *client = job->client;
    size_t count = buffer_length(&client->trails) / sizeof(struct trail);
    if (count == 0 || (client->upstream_state & STATE_MULTI))
        return forward_job(job);

    /* The trails to nodes that have gone are not put back. */
    struct buffer trails = client->trails;
    client->trails = (struct buffer){0};
    client->upstream_state |= STATE_PINNED;
    job->privately = true;
    struct gather *gather = gather_create(job->command->spread, count, NULL);
    for (size_t i = 0; i < count; i++)
        wait_on_trail(job, gather, ((const struct trail *)(void *)trails.data)[i]);
    buffer_free(&trails);
    return PROGRESS_DONE;
}
