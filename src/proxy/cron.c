#include "hearth/proxy/cron.h"

#include <inttypes.h>

#include "hearth/proxy/client/post.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/rescue.h"

/* For a client that has hung up, and whose replies may never end. */
#define LAST_WORDS_TIME SECOND
enum {
    FEWEST_CLIENTS_A_TICK = 64
};

static void check_soft_limit(struct client *client, uint64_t now)
{
    const struct config_output_limit *limit = client_output_limit(client);
    if (!limit->soft || client_backlog(client) <= limit->soft) {
        client->over_soft_limit_since = 0;
    } else if (!client->over_soft_limit_since) {
        client->over_soft_limit_since = now;
    } else if (now > client->over_soft_limit_since + limit->soft_time) {
        log_write(LOG_WARNING,
                  "client %" PRId64
                  " (%s) is closed for staying above the soft client-output-buffer-limit",
                  client->info.id, client_info_text(&client->info, INFO_PEER));
        client->proxy->counters.client_output_buffer_limit_disconnections++;
        client_close(client, "its output stayed above the soft limit");
    }
}

static void check(struct client *client, uint64_t now)
{
    const struct config *config = client->proxy->config;
    if (client->oldest && !client->blocked)
        client->info.active_at = now;
    uint64_t quiet = now - client->info.active_at;
    bool listens = client->blocked ||
                   (client->upstream_state & (STATE_SUBSCRIBED | STATE_MONITOR | STATE_TUNNEL));
    if (!stream_is_established(client->stream)) {
        if (now - client->info.connected_at > config->tls_handshake_timeout) {
            client->proxy->counters.tls_handshake_failures++;
            client_close(client, "tls-handshake-timeout");
        }
    } else if (client->input_ended &&
               (client->blocked || (client->upstream_state & STATE_TUNNEL))) {
        if (quiet > LAST_WORDS_TIME)
            client_finish(client, "it hung up");
    } else if (config->timeout && quiet > config->timeout && !listens) {
        client_close(client, "it was idle for longer than timeout");
    }
    check_soft_limit(client, now);
    if (client->accounted_memory)
        client_account(client);
}

void cron_check_clients(struct proxy *proxy)
{
    uint64_t now = clock_now();
    size_t count = proxy->client_count / proxy->hz + FEWEST_CLIENTS_A_TICK;
    size_t room = private_link_room(proxy);
    for (size_t i = 0; i < count && i < proxy->client_count; i++) {
        struct client *client = CONTAINER_OF(proxy->clients.next, struct client, place);
        list_remove(&client->place);
        list_append(&proxy->clients, &client->place);
        if (client->state != CLIENT_CLOSED)
            check(client, now);
        if (room > 0 && rescue_client(client))
            room--;
    }
}

struct census {
    size_t total; /* of those that are not on their way out */
    size_t most;
    int64_t worst;
};

static void count_client_info(struct client_info *info, void *context)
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
    log_write(LOG_WARNING,
              "client %" PRId64
              " (%s) is closed to stay within maxmemory-clients, as it holds the most",
              client->info.id, client_info_text(&client->info, INFO_PEER));
    client->proxy->counters.evicted_clients++;
    client_close(client, "maxmemory-clients");
}

static void doom_client_info(struct client_info *info, void *context)
{
    if (info->id == ((const struct census *)context)->worst &&
        !atomic_exchange(&info->doomed, true))
        post_to_client(info, evict);
}

void cron_evict_clients(void *context)
{
    struct proxy *proxy = context;
    for (;;) {
        struct census census = {0};
        registry_visit(proxy->shared->registry, count_client_info, &census);
        if (census.total <= proxy->config->maxmemory_clients || !census.worst ||
            !proxy->config->maxmemory_clients)
            return;
        registry_visit(proxy->shared->registry, doom_client_info, &census);
    }
}
