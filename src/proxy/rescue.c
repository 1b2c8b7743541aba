#include "hearth/proxy/rescue.h"

#include "hearth/proxy/pool/shared_link.h"

#define LARGEST_COPY (64 * KIBIBYTE)

/* Only a lone request, since nothing that was sent or answered after it may come before it. */
bool rescue_is_possible(const struct request *request)
{
    return request->client->request_count == 1 && buffer_length(&request->followers) == 0 &&
           !(request->flags & (COMMAND_CHANGES | COMMAND_RUNS_CODE)) &&
           request->command->role <= ROLE_INFO && request->size <= LARGEST_COPY &&
           !request->privately && !request->filter && !request->muted && !request->begun;
}

/* The server holds back even the replies that came before the script's. */
static bool is_held_by_script(const struct shared_link *shared)
{
    return shared->script_sent_at && shared_link_is_stalled(shared) &&
           shared->script_sent_at >= link_proved_at(shared->link);
}

bool rescue_client(struct client *client)
{
    struct proxy *proxy = client->proxy;
    struct request *request = client->oldest;
    if (client->state != CLIENT_ACTIVE || !request || !request->bytes.data ||
        !rescue_is_possible(request))
        return false;
    struct buffer *input = stream_input(client->stream);
    struct node *node = topology_node(&proxy->topology, request->slot);
    if (buffer_length(input) > LARGEST_COPY || !node ||
        !is_held_by_script(shared_link_get(proxy, node, &client->profile)))
        return false;

    /* Back to the front of the input. The first copy's reply will go to nobody. */
    struct buffer rest = *input;
    *input = (struct buffer){0};
    buffer_append(input, buffer_slice(&request->bytes));
    buffer_move(input, &rest);
    client->parser = (struct resp_parser){0};
    client->batch_left = 0;
    request_orphan_all(client);
    client_wake(client);
    return true;
}
