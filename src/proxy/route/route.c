#include "hearth/proxy/route/route.h"

#include <stdio.h>

#include "hearth/base/assert.h"
#include "hearth/config/announce.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* A larger request would hold up everyone behind it on a shared link. */
#define LARGEST_SHARED_REQUEST MEBIBYTE
/* Windows bound what each client has on a link, but not what departed clients left there. */
#define FULLEST_LINK (64 * MEBIBYTE)

int route_slot_of_all_keys(const struct job *job)
{
    const struct proxy *proxy = job->client->proxy;
    struct key_walk keys = job_keys(job);
    for (size_t at; job->command->keys.more != MORE_STORE && (at = command_next_key(&keys));)
        if (at != job->key_at && worker_slot_of(proxy, job_argument(job, at)) != job->slot)
            return MANY_SLOTS;
    return job->slot;
}

static int rank_of(const struct private_link *own)
{
    const int *counts = own->subscriptions;
    if (counts[SUBSCRIPTION_CHANNEL] || counts[SUBSCRIPTION_PATTERN])
        return 3;
    return counts[SUBSCRIPTION_SHARD] ? 2 : own->state != 0;
}

/* A request with no key belongs where the client's subscriptions or other state are. */
static struct node *choose_node(const struct client *client, int slot)
{
    const struct private_link *best = NULL;
    LIST_EACH(own, &client->binding.private_links, struct private_link, place)
        if (!best || rank_of(own) > rank_of(best))
            best = own;
    return best && slot < 0 ? best->node
                            : topology_node(&client->proxy->topology, slot < 0 ? NO_SLOT : slot);
}

static bool prefers_privacy(const struct job *job, const struct scope *scope)
{
    const struct proxy *proxy = job->client->proxy;
    bool should = job->request->bytes.length > LARGEST_SHARED_REQUEST ||
                  shared_link_is_stalled(scope) || proxy->now < proxy->shared->paused_until;
    /* A change of profile is tried on the shared link that has that profile already. */
    return should && !job->profile &&
           (binding_find(job->client, job->node) || private_link_room(proxy) > 0);
}

bool route_decide(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    if (proxy->now < proxy->topology.searching_until) {
        client_await_upstream(client);
        return false;
    }
    if (!job->node)
        job->node = choose_node(client, job->slot);

    const struct link *link = NULL;
    job->privately = client_is_private(client) || (job->flags & (COMMAND_ALONE | COMMAND_BLOCKS));
    if (job->node && !job->privately) {
        struct scope *scope =
            scope_get(proxy, job->node, job->profile ? job->profile : &client->session.profile);
        if (!client->queue.oldest)
            shared_link_steer(scope);
        job->privately = prefers_privacy(job, scope);
        link = shared_link_peek(scope);
    }
    if (job->privately) {
        const struct private_link *own = binding_find(client, job->node);
        link = own ? own->link : NULL;
    } else if (link && link_unsent(link) > FULLEST_LINK) {
        client_await_upstream(client);
        return false;
    }

    if (!client->queue.oldest)
        return true;
    /* Confirmations are shown as they come, so they could pass a reply from another link. */
    if ((command_is(job->command, TRAIT_SUBSCRIPTION) || client->queue.holds[HOLD_SUBSCRIPTION]) &&
        !binding_is_all_on(client, link))
        return false;
    return job->privately == client->binding.on_private &&
           proxy->routing->may_overlap(client, link, job->slot, job->flags & COMMAND_CHANGES);
}

static void fail(struct request *request, enum outcome outcome, const char *text,
                 const char *detail)
{
    struct buffer reply = {0};
    resp_write_error(&reply, "ERR Hearth %s%s", text, detail);
    request->call.done(&request->call, buffer_slice(&reply), outcome);
    buffer_free(&reply);
}

void route_fail_for_outage(struct request *request)
{
    const struct proxy *proxy = request->proxy;
    fail(request, OUTCOME_UNSENT, "has no upstream for this request: ",
         announce_is_wanted(proxy->config) ? "its log says why" : proxy->topology.trouble.text);
}

void route_fail(struct request *request, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fail(request, OUTCOME_REJECTED, text, "");
}

static struct link *find_private_link(struct request *request, struct node *node,
                                      const struct profile *profile)
{
    const char *problem;
    struct private_link *own = binding_acquire(request->client, node, profile, 0, &problem);
    if (!own) {
        route_fail(request, "%s", problem);
        return NULL;
    }
    ASSERT(profile_equal(&own->profile, profile));
    own->login.is_for_long = request_lasts_long(request);
    if (request->flags & COMMAND_BLOCKS)
        client_set_upstream_id(request->client, own->info.id, request->slot);
    return own->link;
}

static struct link *find_link(struct request *request, struct node *node,
                              const struct profile *profile)
{
    struct proxy *proxy = request->proxy;
    if (!node) {
        route_fail_for_outage(request);
        return NULL;
    }
    if (request->privately)
        return find_private_link(request, node, profile);
    struct shared_link *shared = shared_link_current(scope_get(proxy, node, profile));
    ASSERT(shared->waiters == 0);
    return shared->link;
}

static void count_traffic(const struct request *request, struct tally *tally, size_t bytes)
{
    uint64_t turn = request->proxy->turn;
    tally_add(tally, TRAFFIC_FORWARDED, 1);
    tally_add(tally, TRAFFIC_BYTES, bytes);
    tally_turn(tally, TRAFFIC_TURNS, turn);
    tally_turn(tally, TRAFFIC_SENDING_TURNS, turn);
    if (!request->is_observed_hit)
        tally_turn(tally, TRAFFIC_NEEDFUL_TURNS, turn);
}

static void send_on(struct request *request, struct node *node, struct link *link,
                    struct slice bytes)
{
    count_traffic(request, &node->tally, bytes.length);
    request->node_serial = node->serial;
    if (request->flags & COMMAND_CHANGES)
        binding_note_write(request->client, node->serial, link_serial(link));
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
    binding_note_link(request->client, link, request->privately);
    send_on(request, node, link, bytes);
}

/* The request is next on the link, so it is still there. */
static void on_asking(void *context, struct slice reply)
{
    ((struct request *)context)->asking_refused = control_is_denial(reply);
}

void route_resend(struct request *request, struct node *node)
{
    struct client *client = request->client;
    if (!node)
        node = choose_node(client, request->slot);
    struct link *link = find_link(request, node, &client->session.profile);
    if (!link)
        return;
    if (request->asking)
        control_send(link, on_asking, request, "ASKING");
    send_on(request, node, link, buffer_slice(&request->bytes));
}
