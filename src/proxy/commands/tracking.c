#include "hearth/proxy/commands/tracking.h"

#include "hearth/proxy/client/post.h"
#include "hearth/proxy/client/session.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct target {
    int64_t id;
    int64_t upstream_id;
    bool may_pin;
    bool pending;
};

/* Where an option is, or zero. A prefix may look like one. */
static size_t find_option(const struct resp_request *request, const char *option)
{
    for (size_t at = 3; at < request->count; at++) {
        if (slice_is(request->arguments[at], option))
            return at;
        at += slice_is(request->arguments[at], "prefix") ? 1 : 0;
    }
    return 0;
}

static size_t find_redirect(const struct resp_request *request, int64_t *id)
{
    size_t at = find_option(request, "redirect");
    return at && at + 1 < request->count && slice_to_integer(request->arguments[at + 1], id)
               ? at + 1
               : 0;
}

bool tracking_needs_one_server(const struct resp_request *request)
{
    return find_redirect(request, &(int64_t){0}) || find_option(request, "optout");
}

/* Messages are addressed to an upstream connection, so the client gets one, and keeps it. */
static void pin(struct client *client)
{
    struct node *node = topology_node(&client->proxy->topology, NO_SLOT);
    /* A session command on a shared link may be about to change its profile. */
    if (!node || client->life.state != CLIENT_READY ||
        (client->queue.holds[HOLD_ALL] && !client->binding.on_private))
        return;
    const char *problem;
    struct private_link *own = binding_acquire(client, node, &client->session.profile, 0, &problem);
    if (!own)
        return;
    binding_change_state(client, own, STATE_PINNED, 0);
    client_publish(client);
}

static void find_target(struct client_info *info, void *context)
{
    struct target *target = context;
    if (info->id != target->id)
        return;
    target->upstream_id = info->flags & INFO_PINNED ? info->upstream_id : 0;
    target->pending = target->upstream_id == 0;
    if (target->pending && target->may_pin)
        post_to_client(info, pin);
}

void tracking_plan(struct step_input *input)
{
    struct client *client = input->job->client;
    const struct resp_request *request = input->job->request;
    struct target target = {0};
    size_t id_at = find_redirect(request, &target.id);
    struct proxy *proxy = client->proxy;
    struct node *node = id_at ? topology_node(&proxy->topology, NO_SLOT) : NULL;
    enum permission permission =
        node ? rights_may_redirect(scope_get(proxy, node, &client->session.profile))
             : PERMISSION_DENIED;
    target.may_pin = permission == PERMISSION_GRANTED;
    if (permission != PERMISSION_DENIED)
        registry_visit(proxy->shared->registry, find_target, &target);
    if (target.pending && proxy->now > client->info.active_at + proxy->config->upstream_timeout) {
        request_refuse(client, "has no upstream connection for the client to redirect to");
        input->progress = PROGRESS_DONE;
    } else if (target.pending) {
        client_await_upstream(client);
        input->progress = PROGRESS_WAIT;
    }
    if (target.upstream_id)
        resp_write_command_with(&input->stand_in, request->arguments, request->count, id_at,
                                slice_from_integer(target.upstream_id, &(struct digits){0}));
}

void tracking_apply(const struct step_result *result)
{
    struct client *client = result->client;
    bool on = slice_is(result->request->arguments[2], "on");
    int64_t id;
    binding_change_state(client, NULL, on ? STATE_TRACKING : 0, STATE_TRACKING);
    session_set_redirect(client, find_redirect(result->request, &id) ? id : 0);
    /* The upstream remembers what a connection has read even after tracking is off. */
    binding_mark_dirty(client);
}

void tracking_apply_info(const struct step_result *result)
{
    struct slice reply = result->reply;
    struct slice id = resp_peek(reply).type == RESP_INTEGER ? reply : resp_find(reply, "redirect");
    if (resp_peek(id).number <= 0)
        return;
    size_t before = (size_t)(id.data - reply.data);
    buffer_append(result->out, (struct slice){reply.data, before});
    resp_write_integer(result->out, result->client->session.redirect_id);
    buffer_append(result->out, slice_after(reply, before + id.length));
}
