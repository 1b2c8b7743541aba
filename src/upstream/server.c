#include "hearth/upstream/server.h"

#define FIRST_BACK_OFF (5 * MILLISECOND)
#define LONGEST_BACK_OFF (250 * MILLISECOND)

struct server *server_create(struct upstream_context *context, const struct address *address,
                             bool tls, const char *tls_name)
{
    struct server *server = memory_zeroed(1, sizeof *server);
    server->context = context;
    server->address = *address;
    server->tls_name = tls ? slice_copy(slice_of(*tls_name ? tls_name : address->host)) : NULL;
    server->needs_lookup = true;
    list_init(&server->waiting);
    return server_hold(server);
}

struct server *server_create_node(struct upstream_context *context, const struct address *address,
                                  const char *host_name)
{
    const char *configured = context->config->upstream_tls_server_name;
    return server_create(context, address, context->config->upstream_tls,
                         *configured ? configured : host_name);
}

struct server *server_hold(struct server *server)
{
    server->references++;
    return server;
}

void server_release(struct server *server)
{
    if (--server->references > 0)
        return;
    if (server->lookup)
        resolver_cancel(server->lookup);
    free(server->tls_name);
    free(server);
}

static void back_off(struct server *server, const char *reason)
{
    error_set(&server->failure, "%s", reason);
    server->back_off = server->back_off ? server->back_off * 2 : FIRST_BACK_OFF;
    if (server->back_off > LONGEST_BACK_OFF)
        server->back_off = LONGEST_BACK_OFF;
    server->retry_at = clock_now() + server->back_off;
    server->candidate = 0;
    server->needs_lookup = true;
    if (server->changed)
        server->changed(server->owner);
}

/* The address that answered last stays first, so a name with several does not flap. */
static void adopt_resolution(struct server *server, const struct resolution *resolution)
{
    server->needs_lookup = false;
    server->candidate = 0;
    if (resolution->count == 0) {
        if (server->resolution.count == 0)
            back_off(server, resolution->error.text);
        return;
    }
    server->resolution = *resolution;
    struct socket_address *addresses = server->resolution.addresses;
    for (size_t i = 1; i < resolution->count; i++) {
        if (socket_address_equal(&addresses[i], &server->answered_at)) {
            addresses[i] = addresses[0];
            addresses[0] = server->answered_at;
        }
    }
}

static void wake_waiting(struct server *server)
{
    LIST_EACH(task, &server->waiting, struct task, place) {
        task_cancel(task);
        task_defer(task, server->context->loop);
    }
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct server *server = context;
    server->lookup = NULL;
    adopt_resolution(server, resolution);
    wake_waiting(server);
}

bool server_direct(struct server *server, const struct socket_address *peer, const char *failure)
{
    struct socket_address *own = &server->resolution.addresses[0];
    if (socket_address_from(&server->address, &(struct socket_address){0}))
        return false;
    bool moved = server->resolution.count && peer->length && !socket_address_equal(own, peer);
    if (server->lookup)
        resolver_cancel(server->lookup);
    server->lookup = NULL;
    server->directed = true;
    server->awaits_direction = !peer->length && !*failure;
    if (peer->length) {
        server->back_off = moved ? 0 : server->back_off;
        server->answered_at = *own = *peer;
        server->resolution.count = 1;
        server->candidate = 0;
    } else {
        error_set(&server->failure, "%s", failure);
    }
    wake_waiting(server);
    return moved;
}

static void look_up(struct server *server)
{
    struct resolution resolution = {0};
    if (socket_address_from(&server->address, &resolution.addresses[0]))
        resolution.count = 1;
    else
        server->lookup = resolver_start(server->context->loop, &server->address, on_resolved,
                                        server, &resolution.error);
    if (!server->lookup)
        adopt_resolution(server, &resolution);
}

enum server_readiness server_locate(struct server *server, struct task *retry,
                                    struct socket_address *peer)
{
    if (server->back_off && clock_now() < server->retry_at)
        return SERVER_BACKING_OFF;
    if (server->needs_lookup && !server->lookup && !server->directed)
        look_up(server);
    if (server->lookup || server->awaits_direction) {
        list_append(&server->waiting, &retry->place);
        return SERVER_LOOKING_UP;
    }
    if (server->resolution.count == 0)
        return SERVER_BACKING_OFF;
    *peer = server->resolution.addresses[server->candidate];
    return SERVER_READY;
}

bool server_note_failure(struct server *server, const struct socket_address *peer,
                         const char *reason)
{
    if (server->back_off && clock_now() < server->retry_at)
        return false;
    for (size_t i = 0; i + 1 < server->resolution.count; i++) {
        if (socket_address_equal(peer, &server->resolution.addresses[i])) {
            server->candidate = server->candidate > i ? server->candidate : i + 1;
            return true;
        }
    }
    back_off(server, reason);
    return false;
}

bool server_note_answer(struct server *server, const struct socket_address *peer)
{
    bool moved = server->answered_at.length && !socket_address_equal(peer, &server->answered_at);
    bool is_news = moved || server->back_off || !server->answered_at.length;
    server->answered_at = *peer;
    server->back_off = 0;
    if (is_news && server->changed)
        server->changed(server->owner);
    return moved;
}

void server_doubt_address(struct server *server)
{
    server->needs_lookup = true;
}
