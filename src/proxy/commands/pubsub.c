#include "hearth/proxy/commands/pubsub.h"

#include "hearth/proxy/cluster/scatter.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/pushes.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

#define FULLEST_TUNNEL (4 * MEBIBYTE)

/* Confirmations have been passed on as pushes, which CLIENT REPLY does not silence. */
static struct slice show_only_errors(struct request *request, struct slice reply,
                                     struct buffer *out)
{
    (void)request;
    (void)out;
    return resp_is_error(reply) ? reply : SLICE("");
}

static void send_subscription(const struct job *job)
{
    struct request *request = forward_prepare(job);
    request->number = job->request->count - 1;
    forward_send(job, request);
}

enum progress listen_subscribe(struct job *job)
{
    struct client *client = job->client;
    job->filter = show_only_errors;
    if (!route_decide(job))
        return PROGRESS_WAIT;
    /* In a cluster, "all shard channels" may be on several nodes. */
    bool sent = false;
    if (job->request->count == 1 &&
        pushes_kind(slice_of(job->command->name)) == SUBSCRIPTION_SHARD) {
        LIST_EACH(own, &client->private_links, struct private_link, place) {
            if (own->subscriptions[SUBSCRIPTION_SHARD] == 0)
                continue;
            job->node = own->node;
            send_subscription(job);
            sent = true;
        }
    }
    if (!sent)
        send_subscription(job);
    return PROGRESS_DONE;
}

static struct slice conclude_monitor(struct request *request, struct slice reply,
                                     struct buffer *out)
{
    (void)out;
    if (request->client && resp_is_error(reply)) {
        request->client->upstream_state &= ~(unsigned)STATE_MONITOR;
        private_link_soil_all(request->client);
    }
    return reply;
}

enum progress listen_monitor(struct job *job)
{
    struct client *client = job->client;
    /* Redis ignores a second MONITOR, and does not even answer it. */
    if (client->upstream_state & STATE_MONITOR)
        return PROGRESS_DONE;
    /* Set first, since lines can follow one node's reply before another's has come. */
    client->upstream_state |= STATE_MONITOR;
    job->filter = conclude_monitor;
    enum progress progress = scatter_job(job);
    if (progress == PROGRESS_WAIT)
        client->upstream_state &= ~(unsigned)STATE_MONITOR;
    return progress;
}

enum progress listen_open_tunnel(struct job *job)
{
    struct client *client = job->client;
    struct node *node = topology_node(&client->proxy->topology, NO_SLOT);
    if (worker_is_clustered(client->proxy)) {
        request_answer_error(client, "ERR Hearth cannot run this command over a cluster");
        return PROGRESS_DONE;
    }
    if (client->reply_mode != REPLIES_ON) {
        client_finish(client, "its replies cannot be silenced once they pass unread");
        return PROGRESS_DONE;
    }
    struct private_link *own = private_link_find(client, node);
    if (node && !own)
        own = private_link_acquire(client, node, &client->profile);
    if (!own) {
        request_answer_error(client, "ERR Hearth has no upstream connection for this command");
        client_finish(client, "it cannot have a connection of its own");
        return PROGRESS_DONE;
    }
    client->upstream_state |= STATE_TUNNEL;
    buffer_append(link_tunnel(own->link), job->request->bytes);
    return PROGRESS_DONE;
}

void listen_feed_tunnel(struct client *client)
{
    struct buffer *input = stream_input(client->stream);
    struct link *link = CONTAINER_OF(client->private_links.next, struct private_link, place)->link;
    if (link_unsent(link) > FULLEST_TUNNEL) {
        client_await_upstream(client);
        return;
    }
    buffer_append(link_tunnel(link), buffer_slice(input));
    buffer_clear(input);
}
