#include "hearth/upstream/server.h"

#define FIRST_BACK_OFF (5 * MILLISECOND)
#define LONGEST_BACK_OFF (250 * MILLISECOND)
/* How long an address must be missing from its name to count as a move. */
#define MOVE_TIME (6 * SECOND)
#define ROTATION_MOVE_TIME (120 * SECOND)
#define ROTATION_MEMORY (600 * SECOND)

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
    server->down_since = server->back_off ? server->down_since : clock_now();
    server->back_off = server->back_off ? server->back_off * 2 : FIRST_BACK_OFF;
    if (server->back_off > LONGEST_BACK_OFF)
        server->back_off = LONGEST_BACK_OFF;
    server->retry_at =
        clock_now() + (server_may_return(server) ? FIRST_BACK_OFF : server->back_off);
    server->candidate = 0;
    server->needs_lookup = true;
    if (server->changed)
        server->changed(server->owner);
}

static int compare_addresses(const void *left, const void *right)
{
    const struct socket_address *first = left, *second = right;
    return first->length != second->length
               ? (int)first->length - (int)second->length
               : memcmp(&first->storage, &second->storage, first->length);
}

/* Its index, or the count. */
static size_t find_address(const struct resolution *resolution,
                           const struct socket_address *address)
{
    size_t index = 0;
    while (index < resolution->count &&
           !socket_address_equal(&resolution->addresses[index], address))
        index++;
    return index;
}

static void put_first(struct resolution *resolution, struct socket_address address)
{
    size_t index = find_address(resolution, &address);
    if (index == resolution->count && resolution->count < COUNT_OF(resolution->addresses))
        resolution->count++;
    index = index < resolution->count ? index : resolution->count - 1;
    resolution->addresses[index] = resolution->addresses[0];
    resolution->addresses[0] = address;
}

/* Whether the address in use still counts as the name's. */
static bool follow_history(struct server *server, bool is_listed)
{
    struct name_history *history = &server->history;
    uint64_t now = clock_now();
    history->returned_at = is_listed && history->is_missing ? now : history->returned_at;
    history->listed_at = is_listed ? now : history->listed_at;
    history->is_missing = !is_listed;
    bool rotates = history->returned_at && now < history->returned_at + ROTATION_MEMORY;
    uint64_t patience = rotates ? ROTATION_MOVE_TIME : history->is_routine ? MOVE_TIME : 0;
    return is_listed || (!history->is_distrusted && now < history->listed_at + patience);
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
    struct resolution *own = &server->resolution;
    *own = *resolution;
    if (server->rank) {
        qsort(own->addresses, own->count, sizeof *own->addresses, compare_addresses);
        put_first(own, own->addresses[(server->rank - 1) % own->count]);
    } else if (server->answered_at.length &&
               follow_history(server, find_address(own, &server->answered_at) < own->count)) {
        put_first(own, server->answered_at);
    }
    server->history.is_routine = server->history.is_distrusted = false;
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
    if (server->directed && !server->resolution.count && !server->awaits_direction)
        back_off(server, server->failure.text);
    if (server->needs_lookup && !server->lookup && !server->directed)
        look_up(server);
    if ((server->lookup && !server->history.is_routine) || server->awaits_direction) {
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
    if (moved || !server->answered_at.length)
        server->history = (struct name_history){.listed_at = clock_now(),
                                                .returned_at = server->history.returned_at};
    server->answered_at = *peer;
    server->back_off = 0;
    if (is_news && server->changed)
        server->changed(server->owner);
    return moved;
}

bool server_may_return(const struct server *server)
{
    const struct config *config = server->context->config;
    return server->holds_links && !server->retired && config->upstream_outage == OUTAGE_CLOSE &&
           server->back_off && clock_now() < server->down_since + config->upstream_outage_wait;
}

void server_allow_retry(struct server *server)
{
    server->retry_at = 0;
}

void server_note_loss(struct server *server)
{
    server->lost_at = clock_now();
    server_doubt_address(server);
}

bool server_check_name(struct server *server)
{
    if (!server->answered_at.length || server->lookup || server->needs_lookup)
        return server->needs_lookup && !server->back_off;
    bool has_moved = !socket_address_equal(&server->resolution.addresses[server->candidate],
                                           &server->answered_at);
    if (!has_moved) {
        server->history.is_routine = true;
        look_up(server);
    }
    return has_moved;
}

void server_doubt_address(struct server *server)
{
    server->needs_lookup = true;
    server->history.is_routine = false;
}
