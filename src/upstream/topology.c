#include "hearth/upstream/topology.h"

#include <stdio.h>

/* A node that is importing its first slot is in no map yet, and is kept while redirects name it. */
#define UNMAPPED_NODE_LIFE (10 * SECOND)

static struct node *add_node(struct topology *topology, const struct address *address,
                             const char *host_name)
{
    struct node *node = memory_allocate(sizeof *node);
    *node = (struct node){.topology = topology,
                          .server = server_create_node(topology->context, address, host_name),
                          .serial = ++topology->context->last_serial,
                          .first_slot = NO_SLOT};
    node->server->holds_links = !topology->slots;
    tally_renew(&node->tally);
    list_append(&topology->nodes, &node->place);
    return node;
}

/* No slot may still point to it. */
static void remove_node(struct node *node, const char *reason, bool gracefully)
{
    struct topology *topology = node->topology;
    list_remove(&node->place);
    node->server->retired = true;
    node->server->busy_at = NULL;
    topology->handler->node_leaving(topology->owner, node);
    link_drop_all(topology->context, node->server, reason, gracefully);
    server_release(node->server);
    feed_state_release(node->feed);
    free(node);
}

static struct node *find_node(const struct topology *topology, const struct address *address)
{
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (address_equal(&node->server->address, address))
            return node;
    return NULL;
}

static void find_first_slots(struct topology *topology)
{
    LIST_EACH(node, &topology->nodes, struct node, place)
        node->first_slot = node == topology->single ? 0 : NO_SLOT;
    for (int slot = SLOT_COUNT - 1; topology->slots && slot >= 0; slot--)
        if (topology->slots[slot])
            topology->slots[slot]->first_slot = slot;
}

static void clear_map(struct topology *topology)
{
    topology->single = NULL;
    if (topology->slots)
        memset(topology->slots, 0, SLOT_COUNT * sizeof(struct node *));
}

static void follow_location(struct node *node)
{
    struct feed_location location = feed_state_location(node->feed);
    if (server_direct(node->server, &location.peer, location.failure.text))
        link_drop_strays(node->server);
    node->location_serial = location.serial;
}

static struct node *adopt_node(struct topology *topology, const struct map_node *mapped)
{
    struct node *node = find_node(topology, &mapped->address);
    /* One that a redirect added may not have known the name on its certificate. */
    if (node && !node->feed && node->server->tls_name && mapped->host_name[0] &&
        !*topology->context->config->upstream_tls_server_name) {
        free(node->server->tls_name);
        node->server->tls_name = slice_copy(slice_of(mapped->host_name));
    }
    if (!node)
        node = add_node(topology, &mapped->address, mapped->host_name);
    node->named_at = 0;
    if (node->feed != mapped->feed) {
        feed_state_release(node->feed);
        node->feed = feed_state_hold(mapped->feed);
        node->server->busy_at = &node->feed->busy_at;
        follow_location(node);
    }
    return node;
}

static void adopt_map(struct topology *topology, const struct news *map)
{
    struct node **nodes = memory_zeroed(map->node_count + 1, sizeof *nodes);
    for (size_t i = 0; i < map->node_count; i++)
        nodes[i + 1] = adopt_node(topology, &map->nodes[i]);
    topology->single = topology->slots ? NULL : nodes[1];
    for (int slot = 0; topology->slots && slot < SLOT_COUNT; slot++)
        topology->slots[slot] = nodes[map->owners[slot]];
    free(nodes);
    find_first_slots(topology);

    uint64_t now = clock_now();
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (node->first_slot == NO_SLOT && (!node->named_at || node->server->back_off ||
                                            now > node->named_at + UNMAPPED_NODE_LIFE))
            remove_node(node, map->departure, !map->deposes);
    error_set(&topology->trouble, "no node serves this slot");
    topology->searching_until = 0;
}

static void start_search(struct topology *topology)
{
    clear_map(topology);
    find_first_slots(topology);
    LIST_EACH(node, &topology->nodes, struct node, place)
        node->named_at = 0;
    error_set(&topology->trouble, "none has been found yet");
    topology->searching_until = clock_now() + topology->context->config->upstream_timeout;
}

static void remove_all(struct topology *topology)
{
    free(topology->slots);
    topology->slots = NULL;
    topology->single = NULL;
    LIST_EACH(node, &topology->nodes, struct node, place)
        remove_node(node, "it is no longer the upstream", true);
}

static void hear_of_feed(struct topology *topology, const struct news *news)
{
    LIST_EACH(node, &topology->nodes, struct node, place) {
        if (node->feed != news->feed)
            continue;
        if (news->kind == NEWS_LOCATED) {
            server_allow_retry(node->server);
            follow_location(node);
        } else if (news->kind == NEWS_REPLACED && news->since == NEVER) {
            link_drop_all(topology->context, node->server, "its address leads to another server",
                          true);
        } else if (news->kind == NEWS_REPLACED && news->is_other_server) {
            link_drop_older(node->server, news->since, "another server has taken its place");
        } else if (news->kind == NEWS_REPLACED) {
            link_drop_silent(node->server, news->since,
                             "it has gone silent, and new connections work");
        } else {
            server_direct(node->server, &(struct socket_address){0}, "");
            link_drop_all(topology->context, node->server, "it has become a replica", true);
        }
    }
}

static void hear(void *listener, const struct news *news)
{
    struct topology *topology = listener;
    if (topology->stopped)
        return;
    switch (news->kind) {
    case NEWS_RESTART:
        remove_all(topology);
        topology->slots = news->has_slots ? memory_zeroed(SLOT_COUNT, sizeof(struct node *)) : NULL;
        start_search(topology);
        break;
    case NEWS_SEARCH:
        start_search(topology);
        break;
    case NEWS_MAP:
        adopt_map(topology, news);
        break;
    case NEWS_TROUBLE:
        error_set(&topology->trouble, "%.*s", SLICE_PRINT(buffer_slice(&news->text)));
        topology->searching_until = news->ends_search ? 0 : topology->searching_until;
        break;
    case NEWS_CONFIRMED:
        topology_follow(topology, &news->address, NO_SLOT, true);
        break;
    case NEWS_LOCATED:
    case NEWS_DEMOTED:
    case NEWS_REPLACED:
        hear_of_feed(topology, news);
        break;
    case NEWS_COMMANDS:
        catalog_learn(&topology->catalog, buffer_slice(&news->text));
        topology->has_catalog = true;
        topology->handler->catalog_changed(topology->owner);
        break;
    }
    topology->handler->progressed(topology->owner);
}

void topology_start(struct topology *topology, struct upstream_context *context,
                    struct supervisor *supervisor, const struct topology_handler *handler,
                    void *owner)
{
    *topology = (struct topology){
        .context = context, .supervisor = supervisor, .handler = handler, .owner = owner};
    list_init(&topology->nodes);
    supervisor_add_listener(supervisor, context->loop, hear, topology);
}

void topology_stop(struct topology *topology)
{
    topology->stopped = true;
    remove_all(topology);
}

/* Only a new connection can show that connecting works again. The name may have moved, too. */
void topology_maintain(struct topology *topology)
{
    LIST_EACH(node, &topology->nodes, struct node, place) {
        bool is_shut_out = node->server->declined && !link_any_is_ready(node->server) &&
                           node->feed && !node->feed->declines;
        if (!(node->server->back_off || is_shut_out) || !node->feed || !node->feed->seems_alive)
            continue;
        link_probe(node->server);
        if (node->server->directed)
            supervisor_doubt(topology->supervisor);
    }
}

void topology_report_traffic(struct topology *topology)
{
    LIST_EACH(node, &topology->nodes, struct node, place) {
        if (node->feed && node->tally.traffic.counts[TRAFFIC_TURNS])
            feed_state_add_traffic(node->feed, &node->tally.traffic);
        tally_renew(&node->tally);
    }
}

struct node *topology_node_after(const struct topology *topology, int first_slot)
{
    struct node *next = NULL;
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (node->first_slot > first_slot && (!next || node->first_slot < next->first_slot))
            next = node;
    return next;
}

struct node *topology_node_by_serial(const struct topology *topology, uint64_t serial)
{
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (node->serial == serial)
            return node;
    return NULL;
}

struct node *topology_node(const struct topology *topology, int slot)
{
    if (!topology->slots)
        return topology->single;
    if (slot != NO_SLOT)
        return topology->slots[slot];
    struct node *first = topology_node_after(topology, NO_SLOT);
    for (struct node *node = first; node; node = topology_node_after(topology, node->first_slot))
        if (node->feed && node->feed->seems_alive && !node->server->back_off)
            return node;
    return first;
}

struct node *topology_follow(struct topology *topology, const struct address *address,
                             int moved_slot, bool trusted)
{
    struct node *node = find_node(topology, address);
    if (!node || moved_slot != NO_SLOT)
        supervisor_refresh(topology->supervisor);
    if (!node && !trusted) {
        supervisor_confirm(topology->supervisor, address);
        return NULL;
    }
    if (!node)
        node = add_node(topology, address, "");
    if (node->first_slot == NO_SLOT)
        node->named_at = clock_now();
    if (moved_slot != NO_SLOT && trusted && topology->slots[moved_slot] != node) {
        topology->slots[moved_slot] = node;
        find_first_slots(topology);
    }
    return node;
}

static void describe_slots(const struct node *node, struct node_report *report)
{
    struct node *const *slots = node->topology->slots;
    struct buffer text = {0};
    for (int slot = 0; slot < SLOT_COUNT; slot++) {
        if (slots[slot] != node)
            continue;
        report->slot_count++;
        if (slot == 0 || slots[slot - 1] != node)
            buffer_printf(&text, "%s%d", buffer_length(&text) ? "," : "", slot);
        else if (slot == SLOT_COUNT - 1 || slots[slot + 1] != node)
            buffer_printf(&text, "-%d", slot);
    }
    struct slice ranges = buffer_slice(&text);
    size_t room = sizeof report->slots - sizeof "...";
    snprintf(report->slots, sizeof report->slots, "%.*s%s",
             (int)(ranges.length < room ? ranges.length : room), ranges.data,
             ranges.length > room ? "..." : "");
    buffer_free(&text);
}

void node_report(const struct node *node, struct node_report *report)
{
    const struct server *server = node->server;
    if (node->feed)
        *report = feed_state_report(node->feed, server->context->config->max_staleness);
    else
        *report = (struct node_report){.role = "unknown",
                                       .mode = "none",
                                       .caching = "on",
                                       .reachable = true,
                                       .reason = "it is in no slot map yet"};
    report->address = server->address;
    report->reachable &= !server->back_off;
    bool declines = server->declined || (node->feed && node->feed->declines);
    report->serves &= report->reachable && (!declines || link_any_is_ready(server));
    report->connections = link_count(server);
    if (node->topology->slots)
        describe_slots(node, report);
}
