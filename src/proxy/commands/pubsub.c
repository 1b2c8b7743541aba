#include "hearth/proxy/commands/pubsub.h"

#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/pushes.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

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

/* "All shard channels" may be on several nodes. False if there are none. */
static bool leave_all_shards(struct job *job)
{
    bool sent = false;
    LIST_EACH(own, &job->client->binding.private_links, struct private_link, place) {
        if (own->subscriptions[SUBSCRIPTION_SHARD] == 0)
            continue;
        job->node = own->node;
        send_subscription(job);
        sent = true;
    }
    return sent;
}

enum progress pubsub_run(struct job *job)
{
    struct client *client = job->client;
    const struct list *links = &client->binding.private_links;
    bool spreads = job->request->count == 1 && links->next != links->previous &&
                   pushes_kind(slice_of(job->command->name)) == SUBSCRIPTION_SHARD;
    job->filter = show_only_errors;
    job->exclusive = spreads;
    if ((spreads && client->queue.oldest) || !route_decide(job))
        return PROGRESS_WAIT;
    if (!spreads || !leave_all_shards(job))
        send_subscription(job);
    return PROGRESS_DONE;
}
