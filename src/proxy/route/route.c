#include "hearth/proxy/route/route.h"

#include <stdio.h>

#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* A larger request would hold up everyone behind it on a shared link. */
#define LARGEST_SHARED_REQUEST MEBIBYTE
/* Windows bound what each client has on a link, but not what departed clients left there. */
#define FULLEST_LINK (64 * MEBIBYTE)

int route_slot_of_all_keys(const struct job *job)
{
    struct key_walk keys = job_keys(job);
    for (size_t at; job->command->keys.more != MORE_STORE && (at = command_next_key(&keys));)
        if (at != job->key_at && slot_of_key(job_argument(job, at)) != job->slot)
            return MANY_SLOTS;
    return job->slot;
}

/* A later read of its slot could be answered while this request is still being redirected. */
static bool may_be_redirected(const struct request *request)
{
    if (request->slot < 0 || !request->node_serial)
        return false;
    const struct node *owner = topology_node(&request->proxy->topology, request->slot);
    return request->put_off || !owner || owner->serial != request->node_serial ||
           !feed_slot_is_settled(&owner->feed, request->slot);
}

bool route_conflicts(const struct client *client, int slot, bool changes)
{
    for (const struct request *earlier = client->oldest; earlier; earlier = earlier->next)
        if (!earlier->answered && (earlier->slot == slot || earlier->slot < 0 || slot < 0) &&
            (changes || (earlier->flags & COMMAND_CHANGES) || may_be_redirected(earlier)))
            return true;
    return false;
}

/* A request with no key belongs where the client's subscriptions or other state are. */
static struct node *choose_node(const struct client *client, int slot)
{
    const struct private_link *best = NULL;
    int best_rank = -1;
    LIST_EACH(own, &client->private_links, struct private_link, place) {
        const int *counts = own->subscriptions;
        int rank = counts[SUBSCRIPTION_CHANNEL] || counts[SUBSCRIPTION_PATTERN]
                       ? 2
                       : counts[SUBSCRIPTION_SHARD] > 0;
        if (rank > best_rank) {
            best = own;
            best_rank = rank;
        }
    }
    return best && slot < 0 ? best->node
                            : topology_node(&client->proxy->topology, slot < 0 ? NO_SLOT : slot);
}

static bool prefers_privacy(const struct job *job, const struct shared_link *shared)
{
    const struct proxy *proxy = job->client->proxy;
    bool should = job->request->bytes.length > LARGEST_SHARED_REQUEST ||
                  shared_link_is_stalled(shared) || proxy->now < proxy->shared->paused_until;
    /* A change of profile is tried on the shared link that has that profile already. */
    return should && !job->profile &&
           (private_link_find(job->client, job->node) || private_link_room(proxy) > 0);
}

bool route_decide(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    if (!job->node)
        job->node = choose_node(client, job->slot);
    if (!job->node && proxy->now < proxy->topology.searching_until) {
        client_await_upstream(client);
        return false;
    }

    const struct link *link = NULL;
    job->privately =
        client_has_upstream_state(client) || (job->flags & (COMMAND_ALONE | COMMAND_BLOCKS));
    if (job->node && !job->privately) {
        const struct shared_link *shared =
            shared_link_get(proxy, job->node, job->profile ? job->profile : &client->profile);
        job->privately = prefers_privacy(job, shared);
        link = shared->link;
    }
    if (job->privately) {
        const struct private_link *own = private_link_find(client, job->node);
        link = own ? own->link : NULL;
    } else if (link && link_unsent(link) > FULLEST_LINK) {
        client_await_upstream(client);
        return false;
    }

    if (!client->oldest)
        return true;
    if (job->privately != client->on_private)
        return false;
    if (worker_is_clustered(proxy))
        return !route_conflicts(client, job->slot, job->flags & COMMAND_CHANGES);
    return link && link_serial(link) == client->link_serial;
}

void route_fail(struct request *request, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct buffer reply = {0};
    resp_write_error(&reply, "ERR Hearth %s", text);
    request->call.done(&request->call, buffer_slice(&reply), OUTCOME_UNSENT);
    buffer_free(&reply);
}

static struct link *find_private_link(struct request *request, struct node *node,
                                      const struct profile *profile)
{
    struct client *client = request->client;
    struct private_link *own = private_link_find(client, node);
    if (!own && (client->upstream_state & STATE_TRACKING)) {
        client_finish(client, "it tracks keys, and the upstream's nodes have changed");
        route_fail(request, "cannot track keys on a node that is new to this connection");
        return NULL;
    }
    if (!own)
        own = private_link_acquire(client, node, profile);
    if (!own)
        route_fail(request, "has reached max-private-connections");
    return own ? own->link : NULL;
}

static struct link *find_link(struct request *request, struct node *node,
                              const struct profile *profile)
{
    struct proxy *proxy = request->proxy;
    if (!node) {
        route_fail(request, "has no upstream for this request: %s", proxy->topology.trouble.text);
        return NULL;
    }
    if (request->privately)
        return find_private_link(request, node, profile);
    struct shared_link *shared = shared_link_get(proxy, node, profile);
    if (request->flags & COMMAND_RUNS_CODE)
        shared->script_sent_at = proxy->now;
    return shared_link_open(shared);
}

static void send_on(struct request *request, const struct node *node, struct link *link,
                    struct slice bytes)
{
    request->node_serial = node->serial;
    if (request->flags & COMMAND_CHANGES)
        client_note_trail(request->client, (struct trail){node->serial, link_serial(link)}, false);
    if (request->send)
        request->send(request, link);
    else
        request_send(request, link, bytes);
}

void route_send(struct request *request, struct node *node, const struct profile *profile,
                struct slice bytes)
{
    struct link *link = find_link(request, node, profile);
    if (!link)
        return;
    request->client->on_private = request->privately;
    request->client->link_serial = link_serial(link);
    send_on(request, node, link, bytes);
}

void route_resend(struct request *request, struct node *node, bool asking)
{
    struct client *client = request->client;
    if (!client || client->state == CLIENT_CLOSED) {
        route_fail(request, "has lost the client");
        return;
    }
    request->proxy->now = clock_now();
    if (!node)
        node = choose_node(client, request->slot);
    struct link *link = find_link(request, node, &client->profile);
    if (!link)
        return;
    if (asking)
        control_send(link, NULL, NULL, "ASKING");
    send_on(request, node, link, buffer_slice(&request->bytes));
}
