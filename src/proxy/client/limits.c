#include "hearth/proxy/client/limits.h"

#include <inttypes.h>

#include "hearth/proxy/client/post.h"

/* Smaller changes are not worth a write to memory that all workers share. */
#define ACCOUNTING_STEP (4 * KIBIBYTE)

static const struct config_output_limit *output_limit(const struct client *client)
{
    const struct config_output_limits *limits = &client->proxy->config->client_output_buffer_limit;
    return client->session.upstream_state & STATE_SUBSCRIBED ? &limits->pubsub : &limits->normal;
}

static void close_loudly(struct client *client, uint64_t *counter, const char *why)
{
    log_write(LOG_WARNING, "client %" PRId64 " (%s) is closed %s", client->info.id,
              client_info_text(&client->info, INFO_PEER), why);
    (*counter)++;
    client_close(client, "it passed a limit");
}

static void account_memory(struct client *client, size_t memory)
{
    struct proxy *proxy = client->proxy;
    size_t change = memory - client->limits.accounted_memory; /* wraps round when it is a fall */
    size_t total = atomic_fetch_add(&proxy->shared->client_memory, change) + change;
    bool grew = memory > client->limits.accounted_memory;
    client->limits.accounted_memory = memory;
    client_publish_memory(client, memory);
    if (grew && proxy->config->maxmemory_clients && total > proxy->config->maxmemory_clients)
        task_defer(&proxy->eviction_task, proxy->loop);
}

void limits_account(struct client *client)
{
    size_t backlog = client_backlog(client);
    size_t limit = output_limit(client)->hard;
    if (limit && backlog > limit && !client_is_closed(client))
        close_loudly(client, &client->proxy->counters.client_output_buffer_limit_disconnections,
                     "for its unread replies, which exceed client-output-buffer-limit");
    size_t memory = backlog + client->queue.request_bytes +
                    buffer_length(stream_input(client->stream)) +
                    buffer_length(&client->transaction.commands) +
                    buffer_length(&client->transaction.writes.others) + client->info.text_bytes +
                    buffer_length(&client->session.password);
    memory = client_is_closed(client) ? 0 : memory - memory % ACCOUNTING_STEP;
    if (memory != client->limits.accounted_memory)
        account_memory(client, memory);
}

bool limits_check(struct client *client, uint64_t now)
{
    struct client_limits *limits = &client->limits;
    const struct config_output_limit *limit = output_limit(client);
    if (!limit->soft || client_backlog(client) <= limit->soft)
        limits->over_soft_limit_since = 0;
    else if (!limits->over_soft_limit_since)
        limits->over_soft_limit_since = now;
    else if (now > limits->over_soft_limit_since + limit->soft_time)
        close_loudly(client, &client->proxy->counters.client_output_buffer_limit_disconnections,
                     "for staying above the soft client-output-buffer-limit");
    if (limits->accounted_memory)
        limits_account(client);

    size_t unsent_before = limits->unsent_when_checked;
    limits->unsent_when_checked = stream_unsent(client->stream);
    return limits->unsent_when_checked < unsent_before ||
           (limits->unsent_when_checked && !stream_is_congested(client->stream));
}

struct census {
    size_t total; /* of those that are not on their way out */
    size_t most;
    int64_t worst;
};

static void count_client(struct client_info *info, void *context)
{
    struct census *census = context;
    size_t memory = info->doomed ? 0 : info->memory;
    census->total += memory;
    if (memory > census->most && !(info->flags & INFO_NO_EVICT)) {
        census->most = memory;
        census->worst = info->id;
    }
}

static void evict(struct client *client)
{
    close_loudly(client, &client->proxy->counters.evicted_clients,
                 "to stay within maxmemory-clients, as it holds the most");
}

static void doom_client(struct client_info *info, void *context)
{
    if (info->id == ((const struct census *)context)->worst &&
        !atomic_exchange(&info->doomed, true))
        post_to_client(info, evict);
}

void limits_evict_clients(void *context)
{
    struct proxy *proxy = context;
    for (;;) {
        struct census census = {0};
        registry_visit(proxy->shared->registry, count_client, &census);
        if (census.total <= proxy->config->maxmemory_clients || !census.worst ||
            !proxy->config->maxmemory_clients)
            return;
        registry_visit(proxy->shared->registry, doom_client, &census);
    }
}
