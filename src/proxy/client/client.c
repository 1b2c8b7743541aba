#include "hearth/proxy/client/client.h"

#include <inttypes.h>

#include "hearth/base/assert.h"

#define PUBLISH(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)
#define TO(state) (1U << CLIENT_##state)
#define ENDING (TO(FINISHING) | TO(CLOSED))

static const unsigned allowed_moves[CLIENT_STATES] = {
    [CLIENT_CHECKING] = TO(UNAUTHENTICATED) | ENDING,
    [CLIENT_UNAUTHENTICATED] = TO(READY) | ENDING,
    [CLIENT_READY] = TO(UNAUTHENTICATED) | TO(TUNNEL) | ENDING,
    [CLIENT_TUNNEL] = ENDING,
    [CLIENT_FINISHING] = TO(CLOSED),
};

static char *describe_end(struct address end)
{
    struct buffer text = {0};
    if (end.port)
        buffer_append(&text, slice_of(address_format(&end).text));
    else
        buffer_printf(&text, "%s:0", end.host);
    char *copy = slice_copy(buffer_slice(&text));
    buffer_free(&text);
    return copy;
}

bool client_start(struct client *client, int descriptor, loop_callback *run)
{
    struct proxy *proxy = client->proxy;
    bool checked = proxy->config->protected_mode && !socket_peer_is_local(descriptor);
    client->life.state = checked ? CLIENT_CHECKING : CLIENT_UNAUTHENTICATED;
    list_init(&client->life.waiting_place);
    list_append(&proxy->clients, &client->life.place);
    proxy->client_count++;
    task_init(&client->life.task, run, client);

    struct client_info *info = &client->info;
    info->proxy = proxy;
    info->descriptor = descriptor;
    info->texts[INFO_PEER] = describe_end(socket_peer(descriptor));
    info->texts[INFO_LOCAL] = describe_end(socket_local(descriptor));
    info->connected_at = clock_now();
    PUBLISH(info->active_at, info->connected_at);
    PUBLISH(info->slot, NO_SLOT);
    client_publish(client);
    return registry_add(proxy->shared->registry, info, proxy->config->maxclients);
}

void client_end(struct client *client)
{
    ASSERT(client_is_closed(client) && !client->queue.oldest);
    registry_remove(client->proxy->shared->registry, &client->info);
    task_cancel(&client->life.task);
    list_remove(&client->life.waiting_place);
    list_remove(&client->life.place);
    client->proxy->client_count--;
}

void client_set_state(struct client *client, enum client_state state)
{
    ASSERT(loop_is_callers(client->proxy->loop));
    bool is_late =
        !client_is_active(client) && (client_is_closed(client) || state != CLIENT_CLOSED);
    if (is_late || state == client->life.state)
        return;
    ASSERT(allowed_moves[client->life.state] & (1U << state));
    client->life.state = state;
}

static void wind_down(struct client *client, enum client_state state, const char *reason)
{
    enum client_state before = client->life.state;
    if (client_is_active(client))
        log_write(LOG_VERBOSE, "closing client %" PRId64 " (%s): %s", client->info.id,
                  client_info_text(&client->info, INFO_PEER), reason);
    client_set_state(client, state);
    if (client->life.state == before)
        return;
    task_cancel(&client->life.task);
    client_wake(client);
}

void client_finish(struct client *client, const char *reason)
{
    wind_down(client, CLIENT_FINISHING, reason);
}

void client_close(struct client *client, const char *reason)
{
    wind_down(client, CLIENT_CLOSED, reason);
}

void client_wake(struct client *client)
{
    task_defer(&client->life.task, client->proxy->loop);
}

void client_yield(struct client *client)
{
    task_yield(&client->life.task, client->proxy->loop);
}

void client_await_upstream(struct client *client)
{
    if (list_is_empty(&client->life.waiting_place))
        list_append(&client->proxy->waiting, &client->life.waiting_place);
    if (!client->proxy->has_waiting)
        client->proxy->has_waiting = true;
}

void client_wake_waiting(struct proxy *proxy)
{
    if (proxy->has_waiting)
        proxy->has_waiting = false;
    LIST_EACH(client, &proxy->waiting, struct client, life.waiting_place) {
        list_remove(&client->life.waiting_place);
        client_wake(client);
    }
}

struct client *client_take_turn(struct proxy *proxy)
{
    struct client *client = CONTAINER_OF(proxy->clients.next, struct client, life.place);
    list_remove(&client->life.place);
    list_append(&proxy->clients, &client->life.place);
    return client;
}

void client_require_fence(struct client *client, uint64_t time)
{
    if (time > client->life.fence_after)
        client->life.fence_after = time;
}

void client_publish(struct client *client)
{
    const struct client_session *session = &client->session;
    unsigned state = session->upstream_state;
    bool in_multi = client_is_in_multi(client);
    unsigned flags = (client->queue.blocked ? INFO_BLOCKED : 0) | (in_multi ? INFO_TRANSACTION : 0);
    flags |=
        (session->no_evict ? INFO_NO_EVICT : 0) | (session->profile.no_touch ? INFO_NO_TOUCH : 0);
    flags |= session->profile.protocol == 3 ? INFO_RESP3 : 0;
    if (state) {
        flags |=
            (state & STATE_MONITOR ? INFO_MONITOR : 0) | (state & STATE_PINNED ? INFO_PINNED : 0);
        flags |= state & STATE_SUBSCRIBED ? INFO_SUBSCRIBED : 0;
        flags |= state & STATE_TRACKING ? INFO_TRACKING : 0;
    }
    struct client_info *info = &client->info;
    PUBLISH(info->flags, flags);
    PUBLISH(info->database, session->profile.database);
    PUBLISH(info->queued, in_multi ? (int64_t)client->transaction.count : -1);
    PUBLISH(info->redirect_id, state & STATE_TRACKING ? session->redirect_id : -1);
    for (size_t i = 0; i < SUBSCRIPTION_KINDS; i++)
        PUBLISH(info->subscriptions[i], session->subscriptions[i]);
}

void client_publish_memory(struct client *client, size_t total)
{
    PUBLISH(client->info.memory, total);
    PUBLISH(client->info.input_memory, total ? buffer_length(stream_input(client->stream)) : 0);
    PUBLISH(client->info.output_memory, total ? client_backlog(client) : 0);
}

void client_set_text(struct client *client, enum client_info_text which, struct slice text)
{
    if (text.length || client->info.texts[which])
        registry_set_text(client->proxy->shared->registry, &client->info, which, text);
}

bool client_set_upstream_id(struct client *client, int64_t id, int slot)
{
    PUBLISH(client->info.slot, slot);
    if (client->info.upstream_id == id)
        return false;
    client->info.upstream_id = id;
    return id == 0 && atomic_exchange(&client->info.upstream_id_lent, false);
}
