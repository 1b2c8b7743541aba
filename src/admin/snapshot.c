#include "hearth/admin/snapshot.h"

struct hotkey_list {
    struct hotkey *keys;
    size_t count;
};

static uint64_t larger(uint64_t left, uint64_t right)
{
    return left > right ? left : right;
}

static void read_tier(struct proxy *proxy, void *statistics)
{
    *(struct tier_statistics *)statistics = cache_statistics(proxy_cache(proxy));
}

static void add_report(struct proxy_report *total, const struct proxy_report *part)
{
#define ADD(name, help) total->counters.name += part->counters.name;
    PROXY_COUNTERS(ADD)
#undef ADD
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        total->latency.buckets[i] += part->latency.buckets[i];
    total->latency.total_time += part->latency.total_time;
    total->connected_clients += part->connected_clients;
    total->blocked_clients += part->blocked_clients;
    total->pubsub_clients += part->pubsub_clients;
    total->private_connections += part->private_connections;
    total->client_memory += part->client_memory;
    total->hz = (unsigned)larger(total->hz, part->hz);
}

static void add_node(struct snapshot *snapshot, const struct node_report *node)
{
    for (size_t i = 0; i < snapshot->node_count; i++) {
        struct node_report *known = &snapshot->nodes[i];
        if (!address_equal(&known->address, &node->address))
            continue;
        struct node_report worse = node->lease < known->lease ? *node : *known;
        worse.reachable = known->reachable && node->reachable;
        worse.serves = known->serves || node->serves;
        worse.feed_up = known->feed_up && node->feed_up;
        worse.connections = known->connections + node->connections;
        *known = worse;
        return;
    }
    snapshot->nodes = memory_resize(snapshot->nodes, (snapshot->node_count + 1) * sizeof *node);
    snapshot->nodes[snapshot->node_count] = *node;
    snapshot->nodes[snapshot->node_count++].connections += node->feed_connected;
}

static void add_worker(struct proxy *proxy, void *argument)
{
    struct snapshot *snapshot = argument;
    struct proxy_report report;
    proxy_report(proxy, &report);
    add_report(&snapshot->total, &report);

    struct node_report *nodes = NULL;
    size_t count = proxy_report_nodes(proxy, &nodes);
    snapshot->feed_up &= count > 0;
    for (size_t i = 0; i < count; i++)
        add_node(snapshot, &nodes[i]);
    free(nodes);
}

struct snapshot snapshot_take(const struct host *host)
{
    struct snapshot snapshot = {.host = host,
                                .memory = memory_report(),
                                .feed_up = true,
                                .mode = "none",
                                .caching = "on",
                                .reason = "no upstream node is known yet"};
    host_visit_workers(host, add_worker, &snapshot);
    host_visit_one(host, read_tier, &snapshot.tier);
    for (size_t i = 0; i < snapshot.node_count; i++) {
        const struct node_report *node = &snapshot.nodes[i];
        snapshot.feed_up &= node->feed_up && (node->lease > 0 || node->is_resting);
        if (strcmp(snapshot.caching, "aside") != 0 && strcmp(node->caching, "on") != 0)
            snapshot.caching = node->caching;
        snapshot.serves |= node->serves && node->reachable;
        if (strcmp(snapshot.mode, "none") == 0) {
            snapshot.mode = node->mode;
            snapshot.reason = node->reason;
        }
    }
    return snapshot;
}

void snapshot_free(struct snapshot *snapshot)
{
    free(snapshot->nodes);
}

static void add_hotkeys(struct proxy *proxy, void *argument)
{
    struct hotkey_list *list = argument;
    list->count += hotkeys_read(proxy_hotkeys(proxy), clock_now(), list->keys + list->count);
}

size_t snapshot_hotkeys(const struct host *host, size_t limit, struct hotkey **keys)
{
    *keys = memory_allocate(sizeof(struct hotkey) * HOTKEYS_CAPACITY * host->config->workers);
    struct hotkey_list list = {*keys, 0};
    host_visit_workers(host, add_hotkeys, &list);
    size_t count = hotkeys_rank(list.keys, list.count);
    return count < limit ? count : limit;
}

void snapshot_write_key_name(const struct hotkey *key, struct buffer *out)
{
    bool cut = key->length > sizeof key->name;
    buffer_append(out, (struct slice){key->name, cut ? sizeof key->name : key->length});
    if (cut)
        buffer_append(out, SLICE("..."));
}
