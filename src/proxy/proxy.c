#include "hearth/proxy/proxy.h"

#include "hearth/base/glob.h"
#include "hearth/base/hash.h"
#include "hearth/proxy/client/limits.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/cron.h"
#include "hearth/proxy/pool/scope.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/proxy/routing.h"
#include "hearth/proxy/serve.h"
/* Redis's own figures for dynamic-hz. */
enum {
    CLIENTS_A_TICK = 200,
    HIGHEST_HZ = 500
};

static void on_key_changed(void *owner, struct slice key)
{
    struct proxy *proxy = owner;
    proxy->counters.invalidations++;
    proxy->counters.dropped_invalidated += cache_forget(&proxy->cache, hash_bytes(key));
}

static void on_node_changed(void *owner, struct node *node)
{
    struct proxy *proxy = owner;
    proxy->counters.dropped_flushed += scopes_forget(proxy, node);
}

static void on_node_leaving(void *owner, struct node *node)
{
    scopes_remove(owner, node);
}

static void on_progressed(void *owner)
{
    client_wake_waiting(owner);
}

static void on_login_lost(struct proxy *proxy, const struct identity *identity)
{
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        if (client->session.profile.identity == identity)
            client_finish(client, "the upstream no longer accepts its login");
}

static void on_heartbeat(void *context)
{
    struct proxy *proxy = context;
    scopes_maintain(proxy);
    login_maintain(proxy);
    client_wake_waiting(proxy);
    timer_start(&proxy->heartbeat, proxy->config->max_staleness / HEARTBEATS_PER_LEASE);
}

static void on_tick(void *context)
{
    struct proxy *proxy = context;
    proxy->hz = proxy->config->hz;
    while (proxy->config->dynamic_hz && proxy->client_count / proxy->hz > CLIENTS_A_TICK &&
           proxy->hz < HIGHEST_HZ)
        proxy->hz = proxy->hz * 2 < HIGHEST_HZ ? proxy->hz * 2 : HIGHEST_HZ;
    timer_start(&proxy->tick, SECOND / proxy->hz);

    serve_follow_generation(proxy);
    tier_sweep(proxy->cache.tier, proxy->hz);
    cron_check_clients(proxy);
    client_wake_waiting(proxy);
    private_links_expire(proxy, proxy->now);
}

static bool between_turns(void *context)
{
    struct proxy *proxy = context;
    serve_follow_generation(proxy);
    return tier_work(proxy->cache.tier);
}

static struct tier_settings tier_settings_of(const struct config *config, size_t workers)
{
    return (struct tier_settings){
        .maxmemory =
            (config->maxmemory + (config->maxmemory < workers ? workers - 1 : 0)) / workers,
        .policy = config->maxmemory_policy,
        .expire_method = config->active_expire_method,
        .max_age = config->cache_max_age,
        .samples = config->maxmemory_samples,
        .eviction_tenacity = config->maxmemory_eviction_tenacity,
        .lfu_log_factor = config->lfu_log_factor,
        .lfu_decay_minutes = config->lfu_decay_time,
        .expire_effort = config->active_expire_effort,
        .lazy_expire = config->lazyfree_lazy_expire,
        .lazy_eviction = config->lazyfree_lazy_eviction};
}

static void adopt_config(struct proxy *proxy, const struct config *config, SSL_CTX *upstream_tls)
{
    proxy->config = proxy->upstream.config = config;
    proxy->upstream.tls = upstream_tls;
    proxy->caches_all_keys = config->cache_keys.count == 1 &&
                             strcmp(config->cache_keys.items[0], "*") == 0 &&
                             config->no_cache_keys.count == 0;
    timer_start(&proxy->tick, 0);
    timer_start(&proxy->heartbeat, 0);
}

struct proxy *proxy_create(struct loop *loop, struct shared_state *shared, size_t index,
                           const struct config *config, SSL_CTX *upstream_tls)
{
    static const struct pool_handler pool_handler = {client_wake_waiting, on_login_lost};
    static const struct topology_handler handler = {on_key_changed, on_node_changed,
                                                    on_node_leaving, on_progressed};
    struct proxy *proxy = memory_zeroed(1, sizeof *proxy);
    proxy->loop = proxy->upstream.loop = loop;
    proxy->shared = shared;
    proxy->cache.stamps = &shared->stamps;
    shared->workers[index] = proxy;
    proxy->upstream.quiet = index > 0;
    proxy->pool.handler = &pool_handler;
    proxy->hz = config->hz;
    proxy->random.state = hash_bytes((struct slice){(const char *)&proxy, sizeof(void *)});
    proxy->hotkeys = hotkeys_create(random_next(&proxy->random));
    struct tier_settings settings = tier_settings_of(config, shared->worker_count);
    proxy->cache.tier = tier_create(&settings, clock_now, random_next(&proxy->random));

    struct list *lists[] = {&proxy->clients, &proxy->waiting, &proxy->pool.identities,
                            &proxy->upstream.links, &proxy->cache.fills.all};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);
    timer_init(&proxy->tick, loop, on_tick, proxy);
    timer_init(&proxy->heartbeat, loop, on_heartbeat, proxy);
    task_init(&proxy->eviction_task, limits_evict_clients, proxy);
    private_links_start(proxy);
    retry_start(proxy);
    login_start(proxy);
    loop_between_turns(loop, between_turns, proxy);
    adopt_config(proxy, config, upstream_tls);
    topology_start(&proxy->topology, &proxy->upstream, &handler, proxy);
    proxy->routing = routing_of(&proxy->topology);
    return proxy;
}

void proxy_stop(struct proxy *proxy)
{
    loop_between_turns(proxy->loop, NULL, NULL);
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        client_close(client, "Hearth is stopping");
    loop_run_tasks(proxy->loop);
    topology_stop(&proxy->topology);
    link_drop_all(&proxy->upstream, NULL, "Hearth is stopping", false);
}

void proxy_destroy(struct proxy *proxy)
{
    retry_stop(proxy);
    loop_run_tasks(proxy->loop);
    login_stop(proxy);

    scopes_remove(proxy, NULL);
    request_free_spares(proxy);
    catalog_free(&proxy->topology.catalog);
    timer_free(&proxy->tick);
    timer_free(&proxy->heartbeat);
    tier_destroy(proxy->cache.tier);
    hotkeys_destroy(proxy->hotkeys);
    resp_request_free(&proxy->parsed);
    resp_request_free(&proxy->reparsed);
    buffer_free(&proxy->assembly);
    free(proxy);
}

void proxy_configure(struct proxy *proxy, const struct config *config, SSL_CTX *upstream_tls)
{
    const struct config *old = proxy->config;
    adopt_config(proxy, config, upstream_tls);
    struct tier_settings settings = tier_settings_of(config, proxy->shared->worker_count);
    tier_configure(proxy->cache.tier, &settings);
    if (config->cache_max_reply_size < old->cache_max_reply_size)
        proxy->counters.dropped_flushed += scopes_forget(proxy, NULL);
    topology_configure(&proxy->topology, old);
    proxy->routing = routing_of(&proxy->topology);
    task_defer(&proxy->eviction_task, proxy->loop);
}

void proxy_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls)
{
    serve_accept(proxy, descriptor, tls);
}

void proxy_drain(struct proxy *proxy)
{
    proxy->draining = true;
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        serve_end_input(client);
}

void proxy_report(const struct proxy *proxy, struct proxy_report *report)
{
    *report = (struct proxy_report){.counters = proxy->counters,
                                    .tier = tier_statistics(proxy->cache.tier),
                                    .latency = proxy->upstream.latency,
                                    .connected_clients = proxy->client_count,
                                    .private_connections = proxy->pool.private_count,
                                    .hz = proxy->hz};
    LIST_EACH(client, &proxy->clients, struct client, life.place) {
        report->blocked_clients += client->queue.blocked ? 1 : 0;
        report->pubsub_clients += client->session.upstream_state & STATE_SUBSCRIBED ? 1 : 0;
        report->client_memory += client->limits.accounted_memory;
    }
}

void proxy_reset_statistics(struct proxy *proxy)
{
    proxy->counters = (struct proxy_counters){0};
    proxy->upstream.latency = (struct latency_histogram){0};
    tier_reset_statistics(proxy->cache.tier);
}

size_t proxy_report_nodes(const struct proxy *proxy, struct node_report **reports)
{
    size_t count = 0;
    *reports = NULL;
    LIST_EACH(node, &proxy->topology.nodes, struct node, place) {
        *reports = memory_resize(*reports, (count + 1) * sizeof **reports);
        node_report(node, &(*reports)[count++]);
    }
    return count;
}

const struct tier *proxy_tier(const struct proxy *proxy)
{
    return proxy->cache.tier;
}

struct hotkeys *proxy_hotkeys(const struct proxy *proxy)
{
    return proxy->hotkeys;
}

size_t proxy_purge_all(struct proxy *proxy)
{
    size_t dropped = scopes_forget(proxy, NULL);
    proxy->counters.dropped_purged += dropped;
    return dropped;
}

size_t proxy_purge(struct proxy *proxy, struct slice pattern, uint64_t *cursor)
{
    LIST_EACH(fill, &proxy->cache.fills.all, struct fill, place)
        if (*cursor == 0 && glob_match(pattern, fill->query.key))
            fills_remove(&proxy->cache.fills, fill);
    size_t dropped = tier_purge(proxy->cache.tier, pattern, cursor);
    proxy->counters.dropped_purged += dropped;
    return dropped;
}
