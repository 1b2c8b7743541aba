#include "hearth/upstream/topology.h"

#include <stdio.h>

#include "hearth/config/config.h"
#include "hearth/upstream/control.h"

/* A node that is importing its first slot is in no map yet, and is kept while redirects name it. */
#define UNMAPPED_NODE_LIFE (10 * SECOND)
#define DOUBT_INTERVAL SECOND
#define COMPLAINT_INTERVAL (60 * SECOND)

static void refresh(const struct topology *topology)
{
    if (topology->watch && topology->discovery->refresh)
        topology->discovery->refresh(topology->watch);
}

static void on_key_changed(void *owner, struct slice key)
{
    struct topology *topology = ((struct node *)owner)->topology;
    topology->handler->key_changed(topology->owner, key);
}

static void on_all_changed(void *owner)
{
    struct node *node = owner;
    struct topology *topology = node->topology;
    topology->handler->node_changed(topology->owner, node);
    refresh(topology);
}

static void on_fence_ended(void *owner)
{
    struct topology *topology = ((struct node *)owner)->topology;
    topology->handler->progressed(topology->owner);
}

static struct node *add_node(struct topology *topology, const struct address *address,
                             const char *host_name)
{
    static const struct feed_handler handler = {on_key_changed, on_all_changed, on_fence_ended};
    const struct config *config = topology->context->config;
    struct node *node = memory_zeroed(1, sizeof *node);
    node->topology = topology;
    node->server = server_create(
        topology->context, address, config->upstream_tls,
        *config->upstream_tls_server_name ? config->upstream_tls_server_name : host_name);
    node->serial = ++topology->context->last_serial;
    node->first_slot = NO_SLOT;
    list_append(&topology->nodes, &node->place);
    feed_start(&node->feed, node->server, &topology->catalog, &handler, node);
    return node;
}

/* No slot may still point to it. */
static void remove_node(struct node *node, const char *reason, bool gracefully)
{
    struct topology *topology = node->topology;
    list_remove(&node->place);
    node->server->retired = true;
    feed_stop(&node->feed);
    topology->handler->node_leaving(topology->owner, node);
    link_drop_all(topology->context, node->server, reason, gracefully);
    server_release(node->server);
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

static void end_search(struct topology *topology)
{
    topology->searching_until = 0;
    topology->handler->progressed(topology->owner);
}

static void clear_map(struct topology *topology)
{
    topology->single = NULL;
    if (topology->slots)
        memset(topology->slots, 0, SLOT_COUNT * sizeof(struct node *));
}

static void map_range(struct topology *topology, const struct slot_range *range)
{
    struct node *node = find_node(topology, &range->primary);
    /* One that a redirect added may not have known the name on its certificate. */
    if (node && node->server->tls_name && range->host_name[0] &&
        !*topology->context->config->upstream_tls_server_name) {
        free(node->server->tls_name);
        node->server->tls_name = slice_copy(slice_of(range->host_name));
    }
    if (!node)
        node = add_node(topology, &range->primary, range->host_name);
    node->named_at = 0;
    if (!topology->slots)
        topology->single = node;
    for (int slot = range->first; topology->slots && slot <= range->last; slot++)
        topology->slots[slot] = node;
}

static void on_mapped(void *owner, const struct slot_range *ranges, size_t count)
{
    struct topology *topology = owner;
    bool deposed = topology->discovery->deposes && topology->single;
    clear_map(topology);
    for (size_t i = 0; i < count; i++)
        map_range(topology, &ranges[i]);
    find_first_slots(topology);

    uint64_t now = clock_now();
    LIST_EACH(node, &topology->nodes, struct node, place)
        if (node->first_slot == NO_SLOT && (!node->named_at || node->server->back_off ||
                                            now > node->named_at + UNMAPPED_NODE_LIFE))
            remove_node(node, topology->discovery->departure, !deposed);
    error_set(&topology->trouble, "no node serves this slot");
    end_search(topology);
}

static void on_confirmed(void *owner, const struct address *address)
{
    topology_follow(owner, address, NO_SLOT, true);
}

static void on_search_failed(void *owner, const char *reason)
{
    struct topology *topology = owner;
    uint64_t now = clock_now();
    size_t sources = topology->context->config->upstream.count;
    bool first_round = ++topology->failures <= sources;
    if (first_round || now > topology->complained_at + COMPLAINT_INTERVAL) {
        log_write(upstream_log_level(topology->context, LOG_WARNING), "%s", reason);
        topology->complained_at = now;
    }
    error_set(&topology->trouble, "%s", reason);
    if (topology->failures >= sources)
        end_search(topology);
}

static void start_discovery(struct topology *topology)
{
    static const struct discovery_handler handler = {on_mapped, on_confirmed, on_search_failed};
    topology->discovery = discovery_of(topology->context->config);
    topology->failures = 0;
    topology->watch = topology->discovery->start(topology->context, &handler, topology);
}

static void stop_discovery(struct topology *topology)
{
    if (topology->watch)
        topology->discovery->stop(topology->watch);
    topology->watch = NULL;
}

/* The nodes stay, with their links, in case the next map names them again. */
static void start_search(struct topology *topology)
{
    clear_map(topology);
    find_first_slots(topology);
    LIST_EACH(node, &topology->nodes, struct node, place)
        node->named_at = 0;
    error_set(&topology->trouble, "none has been found yet");
    topology->searching_until = clock_now() + topology->context->config->upstream_timeout;
}

void topology_start(struct topology *topology, struct upstream_context *context,
                    const struct topology_handler *handler, void *owner)
{
    *topology = (struct topology){
        .context = context, .handler = handler, .owner = owner, .catalog = topology->catalog};
    list_init(&topology->nodes);
    if (discovery_of(context->config)->has_slots)
        topology->slots = memory_zeroed(SLOT_COUNT, sizeof(struct node *));
    start_search(topology);
    start_discovery(topology);
}

void topology_stop(struct topology *topology)
{
    stop_discovery(topology);
    free(topology->slots);
    topology->slots = NULL;
    topology->single = NULL;
    LIST_EACH(node, &topology->nodes, struct node, place)
        remove_node(node, "it is no longer the upstream", true);
}

static bool share_an_address(const struct config_addresses *left,
                             const struct config_addresses *right)
{
    for (size_t i = 0; i < left->count; i++)
        for (size_t j = 0; j < right->count; j++)
            if (address_equal(&left->items[i], &right->items[j]))
                return true;
    return false;
}

void topology_configure(struct topology *topology, const struct config *old)
{
    const struct config *new = topology->context->config;
    if (old->upstream_timeout != new->upstream_timeout)
        link_retime_all(topology->context);
    if (topology->discovery->has_slots != discovery_of(new)->has_slots ||
        old->upstream_tls != new->upstream_tls ||
        strcmp(old->upstream_tls_server_name, new->upstream_tls_server_name) != 0) {
        topology_stop(topology);
        topology_start(topology, topology->context, topology->handler, topology->owner);
        return;
    }
    bool same_question = old->upstream_mode ==
                         new->upstream_mode &&strcmp(old->sentinel_master, new->sentinel_master) ==
                         0;
    if (!same_question || old->sentinel_tls != new->sentinel_tls ||
        !config_addresses_equal(&old->upstream, &new->upstream)) {
        stop_discovery(topology);
        if (!same_question || !share_an_address(&old->upstream, &new->upstream))
            start_search(topology);
        start_discovery(topology);
    }
    bool renegotiate = old->invalidation != new->invalidation ||
                       old->upstream_notifications != new->upstream_notifications ||
                       !config_patterns_equal(&old->cache_keys, &new->cache_keys) ||
                       strcmp(old->upstream_user, new->upstream_user) != 0 ||
                       strcmp(old->upstream_password, new->upstream_password) != 0;
    LIST_EACH(node, &topology->nodes, struct node, place) {
        if (renegotiate)
            feed_restart(&node->feed);
        else if (old->max_staleness != new->max_staleness)
            feed_beat_now(&node->feed);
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
    uint64_t now = clock_now();
    struct node *first = topology_node_after(topology, NO_SLOT);
    for (struct node *node = first; node; node = topology_node_after(topology, node->first_slot))
        if (feed_seems_alive(&node->feed, now))
            return node;
    return first;
}

struct node *topology_follow(struct topology *topology, const struct address *address,
                             int moved_slot, bool trusted)
{
    struct node *node = find_node(topology, address);
    if (!node || moved_slot != NO_SLOT)
        refresh(topology);
    if (!node && !trusted) {
        topology->discovery->confirm(topology->watch, address);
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

/* Connections to a demoted primary are replaced, in case its address now leads to the new one. */
static void on_role(void *context, struct slice reply)
{
    struct node *node = context;
    if (handshake_read_hello(reply).replica && !link_server_info(node->feed.link)->replica)
        link_drop_all(node->topology->context, node->server, "it has become a replica", true);
}

/* A script can make up any error, so nothing is dropped on the reply's word alone. */
void topology_doubt(struct topology *topology)
{
    uint64_t now = clock_now();
    if (now < topology->doubted_at + DOUBT_INTERVAL)
        return;
    topology->doubted_at = now;
    if (topology->watch && topology->discovery->doubt)
        topology->discovery->doubt(topology->watch);
    struct node *node = topology->single;
    if (!topology->discovery->names_any_server || !node)
        return;
    server_doubt_address(node->server);
    link_probe(node->server);
    if (node->feed.link)
        control_send(node->feed.link, on_role, node, "HELLO");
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
    const struct feed *feed = &node->feed;
    const struct server_info *met = feed->link ? link_server_info(feed->link) : NULL;
    uint64_t now = clock_now();
    *report = (struct node_report){.address = node->server->address,
                                   .role = "unknown",
                                   .mode = feed_mode_name(feed->setup.mode),
                                   .reachable =
                                       node->server->answered_at.length && !node->server->back_off,
                                   .feed_up = feed->audited_at != 0,
                                   .connections = link_count(node->server)};
    snprintf(report->reason, sizeof report->reason, "%.255s", feed->status.text);
    if (met) {
        memcpy(report->version, met->version, sizeof report->version);
        report->role = met->replica ? "replica" : "master";
    }
    if (feed_is_leased(feed, now))
        report->lease = feed->audited_at + node->topology->context->config->max_staleness - now;
    if (node->topology->slots)
        describe_slots(node, report);
}
