#include "hearth/proxy/client/client.h"

#include <inttypes.h>

/* Smaller changes are not worth a write to memory that all workers share. */
#define ACCOUNTING_STEP (4 * KIBIBYTE)

#define PUBLISH(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

void client_wake(struct client *client)
{
    task_defer(&client->task, client->proxy->loop);
}

void client_await_upstream(struct client *client)
{
    if (list_is_empty(&client->waiting_place))
        list_append(&client->proxy->waiting, &client->waiting_place);
}

void client_wake_waiting(struct proxy *proxy)
{
    LIST_EACH(client, &proxy->waiting, struct client, waiting_place) {
        list_remove(&client->waiting_place);
        client_wake(client);
    }
}

static void advance(struct client *client, enum client_state state, const char *reason)
{
    if (client->state >= state)
        return;
    if (client->state == CLIENT_ACTIVE)
        log_write(LOG_VERBOSE, "closing client %" PRId64 " (%s): %s", client->info.id,
                  client_info_text(&client->info, INFO_PEER), reason);
    client->state = state;
    task_cancel(&client->task);
    client_wake(client);
}

void client_finish(struct client *client, const char *reason)
{
    advance(client, CLIENT_FINISHING, reason);
}

void client_close(struct client *client, const char *reason)
{
    advance(client, CLIENT_CLOSED, reason);
}

void client_set_identity(struct client *client, struct identity *identity)
{
    identity_release(client->profile.identity);
    client->profile.identity = identity;
    struct slice user = identity ? identity->user : SLICE("");
    if (user.length || client->info.texts[INFO_USER])
        registry_set_text(client->proxy->shared->registry, &client->info, INFO_USER, user);
}

void client_forget_transaction(struct client *client)
{
    struct transaction *transaction = &client->transaction;
    write_set_free(&transaction->writes);
    buffer_free(&transaction->commands);
    buffer_free(&transaction->objection);
    *transaction = (struct transaction){.slot = NO_SLOT};
    client->upstream_state &= ~(unsigned)(STATE_MULTI | STATE_WATCH);
}

void client_note_trail(struct client *client, struct trail trail, bool replaces)
{
    struct trail *trails = (struct trail *)(void *)client->trails.data;
    for (size_t i = 0; i < buffer_length(&client->trails) / sizeof trail; i++) {
        if (trails[i].node_serial == trail.node_serial) {
            bool follows = replaces || trails[i].link_serial == trail.link_serial ||
                           trails[i].link_serial == TRAIL_LOST;
            trails[i].link_serial = follows ? trail.link_serial : TRAIL_FORKED;
            return;
        }
    }
    buffer_append(&client->trails, (struct slice){(const char *)&trail, sizeof trail});
}

const struct config_output_limit *client_output_limit(const struct client *client)
{
    const struct config_output_limits *limits = &client->proxy->config->client_output_buffer_limit;
    return client->upstream_state & STATE_SUBSCRIBED ? &limits->pubsub : &limits->normal;
}

static void account_memory(struct client *client, size_t memory)
{
    struct proxy *proxy = client->proxy;
    size_t change = memory - client->accounted_memory; /* wraps round when it is a fall */
    size_t total = atomic_fetch_add(&proxy->shared->client_memory, change) + change;
    bool grew = memory > client->accounted_memory;
    client->accounted_memory = memory;
    client->info.memory = memory;
    if (grew && proxy->config->maxmemory_clients && total > proxy->config->maxmemory_clients)
        task_defer(&proxy->eviction_task, proxy->loop);
}

void client_account(struct client *client)
{
    size_t backlog = client_backlog(client);
    size_t limit = client_output_limit(client)->hard;
    if (limit && backlog > limit && client->state != CLIENT_CLOSED) {
        log_write(LOG_WARNING,
                  "client %" PRId64 " (%s) is closed for its unread replies, which "
                  "exceed client-output-buffer-limit",
                  client->info.id, client_info_text(&client->info, INFO_PEER));
        client->proxy->counters.client_output_buffer_limit_disconnections++;
        client_close(client, "its output passed the hard limit");
    }
    size_t memory = backlog + client->request_bytes + buffer_length(stream_input(client->stream)) +
                    buffer_length(&client->transaction.commands) +
                    buffer_length(&client->transaction.writes.others);
    memory += client->info.text_bytes +
              (client->profile.identity ? client->profile.identity->password.length : 0);
    memory = client->state == CLIENT_CLOSED ? 0 : memory - memory % ACCOUNTING_STEP;
    if (memory != client->accounted_memory)
        account_memory(client, memory);
}

void client_publish(struct client *client)
{
    unsigned upstream_state = client->upstream_state;
    unsigned flags = (client->blocked ? INFO_BLOCKED : 0) | (client->no_evict ? INFO_NO_EVICT : 0);
    flags |= client->profile.no_touch ? INFO_NO_TOUCH : 0;
    flags |= client->profile.protocol == 3 ? INFO_RESP3 : 0;
    if (upstream_state) {
        flags |= (upstream_state & STATE_MONITOR ? INFO_MONITOR : 0) |
                 (upstream_state & STATE_MULTI ? INFO_TRANSACTION : 0);
        flags |= (upstream_state & STATE_SUBSCRIBED ? INFO_SUBSCRIBED : 0) |
                 (upstream_state & STATE_PINNED ? INFO_PINNED : 0);
        flags |= upstream_state & STATE_TRACKING ? INFO_TRACKING : 0;
    }
    PUBLISH(client->info.flags, flags);
    PUBLISH(client->info.database, client->profile.database);
    for (size_t i = 0; i < SUBSCRIPTION_KINDS; i++)
        PUBLISH(client->info.subscriptions[i], client->subscriptions[i]);
}
