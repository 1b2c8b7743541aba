#include "hearth/proxy/dismiss.h"

#include "hearth/proxy/client/request.h"
#include "hearth/proxy/serve.h"

/* Time for a request to reach the server, and for its reply to begin. */
#define REPLY_MARGIN (20 * MILLISECOND)

/* A server that has answered the feed since would have answered this too, if it were going to. */
static bool is_surely_blocked(const struct request *request)
{
    if (request->state != REQUEST_SENT || link_oldest_call(request->link) != &request->call ||
        !link_server_info(request->link) || link_has_ended_output(request->link))
        return false;
    struct proxy *proxy = request->proxy;
    const struct node *node = topology_node_by_serial(&proxy->topology, request->node_serial);
    uint64_t due = link_silent_since(request->link) + REPLY_MARGIN;
    uint64_t now = clock_now();
    if (now < due)
        return false;
    if (!node || !node->feed || !node->feed->answered_at || node->feed->answered_at >= due)
        return true;
    feed_state_request_fence(node->feed, now);
    return false;
}

/* A server that sees the link end drops what it has not yet written, such as a popped element. */
static void dismiss(struct client *client)
{
    serve_dismiss(client);
    for (struct request *request = client->queue.oldest; request; request = request->next)
        if (request->call.blocks && is_surely_blocked(request))
            link_end_output(request->link);
}

static bool is_resting(struct client *client)
{
    return buffer_length(stream_input(client->stream)) == 0 &&
           (!client->queue.oldest || client->queue.blocked) && !client_is_in_multi(client) &&
           !(client->session.upstream_state & STATE_WATCH);
}

void dismiss_resting(struct proxy *proxy)
{
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        if (client->input.dismissed || is_resting(client))
            dismiss(client);
}

void dismiss_all(struct proxy *proxy)
{
    proxy->draining = true;
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        dismiss(client);
}
