#include "hearth/proxy/cron.h"

#include "hearth/proxy/client/limits.h"
#include "hearth/proxy/client/request.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/serve.h"

/* For a client that has hung up, and whose replies may never end. */
#define LAST_WORDS_TIME SECOND
enum {
    FEWEST_CLIENTS_A_TICK = 64
};

static void check_times(struct client *client, uint64_t now)
{
    const struct config *config = client->proxy->config;
    bool tunnels = client->life.state == CLIENT_TUNNEL;
    bool blocked = client->queue.blocked;
    bool listens = client->session.upstream_state & (STATE_SUBSCRIBED | STATE_MONITOR);
    uint64_t quiet = now - client->info.active_at;
    if (!stream_is_established(client->stream)) {
        if (now - client->info.connected_at > config->tls_handshake_timeout) {
            client->proxy->counters.tls_handshake_failures++;
            client_close(client, "tls-handshake-timeout");
        }
    } else if (client->input.ended && (blocked || tunnels)) {
        if (quiet > (blocked ? config->upstream_timeout : LAST_WORDS_TIME))
            client_finish(client, "it hung up");
    } else if (config->timeout && quiet > config->timeout && !blocked && !tunnels && !listens) {
        client_close(client, "it was idle for longer than timeout");
    }
}

/*
 * A server that is busy in a script says so to every connection but the script's own, which may be
 * a shared link. A client whose one request is caught there has it run again, by another way, if
 * that can do no harm. True if so: it may then want a private link.
 */
static bool rescue(struct client *client)
{
    struct proxy *proxy = client->proxy;
    struct request *request = client->queue.oldest;
    if (client->life.state != CLIENT_READY || !request || !request->bytes.data ||
        !request_is_repeatable(request))
        return false;
    struct node *node = topology_node(&proxy->topology, request->slot);
    if (!node ||
        !shared_link_is_held_by_script(scope_get(proxy, node, &client->session.profile),
                                       request->link) ||
        !serve_unread(client, buffer_slice(&request->bytes)))
        return false;
    /* The first copy's reply will go to nobody. */
    request_orphan_all(client);
    return true;
}

void cron_check_clients(struct proxy *proxy)
{
    uint64_t now = proxy->now = clock_now();
    size_t count = proxy->client_count / proxy->hz + FEWEST_CLIENTS_A_TICK;
    size_t room = private_link_room(proxy);
    for (size_t i = 0; i < count && i < proxy->client_count; i++) {
        struct client *client = client_take_turn(proxy);
        if (client_is_closed(client))
            continue;
        if (limits_check(client, now) || (client->queue.oldest && !client->queue.blocked))
            client_note_activity(client, now);
        check_times(client, now);
        if (room > 0 && rescue(client))
            room--;
    }
}
