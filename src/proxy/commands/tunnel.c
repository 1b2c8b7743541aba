#include "hearth/proxy/commands/tunnel.h"

#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/route.h"

#define FULLEST_TUNNEL (4 * MEBIBYTE)

enum progress tunnel_open(struct job *job)
{
    struct client *client = job->client;
    if (client->queue.oldest || !route_decide(job))
        return PROGRESS_WAIT;
    if (client->session.reply_mode != REPLIES_ON) {
        client_finish(client, "its replies cannot be silenced once they pass unread");
        return PROGRESS_DONE;
    }
    const char *problem = "has no upstream connection for this command";
    struct private_link *own =
        job->node ? binding_acquire(client, job->node, &client->session.profile, 0, &problem)
                  : NULL;
    if (!own) {
        request_refuse(client, problem);
        client_finish(client, "it cannot have a connection of its own");
        return PROGRESS_DONE;
    }
    client_set_state(client, CLIENT_TUNNEL);
    binding_change_state(client, own, STATE_PINNED, 0);
    buffer_append(link_tunnel(own->link), job->request->bytes);
    return PROGRESS_DONE;
}

void tunnel_feed(struct client *client)
{
    struct buffer *input = stream_input(client->stream);
    struct link *link =
        CONTAINER_OF(client->binding.private_links.next, struct private_link, place)->link;
    if (link_unsent(link) > FULLEST_TUNNEL) {
        client_await_upstream(client);
        return;
    }
    buffer_append(link_tunnel(link), buffer_slice(input));
    buffer_clear(input);
}
