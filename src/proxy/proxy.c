#include "hearth/proxy/proxy.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/client/cork.h"
#include "hearth/proxy/client/limits.h"
#include "hearth/proxy/commands/login_queue.h"
#include "hearth/proxy/cron.h"
#include "hearth/proxy/pool/link_login.h"
#include "hearth/proxy/pool/memo.h"
#include "hearth/proxy/pool/scope.h"
#include "hearth/proxy/read/verify.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/proxy/routing.h"
#include "hearth/proxy/serve.h"
/* Redis's own figures for dynamic-hz. */
enum {
    CLIENTS_A_TICK = 200,
    HIGHEST_HZ = 500
};

static bool on_key_changed(void *owner, struct slice key)
{
    struct proxy *proxy = owner;
    bool dropped = cache_forget(proxy->cache, hash_bytes(key)) != FORGOT_NOTHING;
    proxy->counters.invalidations++;
    proxy->counters.dropped_invalidated += dropped;
    return dropped;
}

static void on_all_changed(void *owner, const struct feed_state *feed)
{
    struct proxy *proxy = owner;
    proxy->counters.dropped_flushed += cache_scopes_close(proxy->cache, feed);
}

static void on_fence_ended(void *owner)
{
    worker_announce_progress(((struct proxy *)owner)->shared);
}

static bool runs_supervisor(const struct proxy *proxy)
{
    return proxy->cache->index == 0;
}

static void on_node_leaving(void *owner, struct node *node)
{
    scopes_remove(owner, node);
}

static void choose_commands(void *owner)
{
    struct proxy *proxy = owner;
    catalog_choose(&proxy->topology.catalog, &proxy->config->cache_commands,
                   runs_supervisor(proxy) && proxy->topology.has_catalog);
}

static void on_progressed(void *owner)
{
    struct proxy *proxy = owner;
    proxy->routing = routing_of(&proxy->topology);
    client_wake_waiting(proxy);
}

static void on_login_lost(struct proxy *proxy, const struct identity *identity)
{
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        if (client->session.profile.identity == identity && client_is_doubted(client))
            client_finish(client, "the upstream no longer accepts its login");
}

static void on_heartbeat(void *context)
{
    struct proxy *proxy = context;
    scopes_maintain(proxy);
    topology_maintain(&proxy->topology);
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

    topology_report_traffic(&proxy->topology);
    cache_sweep(proxy->cache, proxy->hz);
    cron_check_clients(proxy);
    verify_judge(proxy);
    login_queue_maintain(proxy);
    client_wake_waiting(proxy);
    private_links_expire(proxy, proxy->now);
}

static bool between_turns(void *context)
{
    struct proxy *proxy = context;
    proxy->turn++;
    return cache_work(proxy->cache);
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
    static const struct pool_handler pool_handler = {on_login_lost};
    static const struct topology_handler topology_handler = {on_node_leaving, on_progressed,
                                                             choose_commands};
    static const struct supervisor_handler supervisor_handler = {on_key_changed, on_all_changed,
                                                                 on_fence_ended};
    struct proxy *proxy = shared->workers[index] = memory_zeroed(1, sizeof *proxy);
    proxy->loop = proxy->upstream.loop = loop;
    proxy->shared = shared;
    proxy->cache = &shared->cache->accesses[index];
    proxy->pool.handler = &pool_handler;
    proxy->hz = config->hz;
    proxy->random.state = hash_bytes((struct slice){(const char *)&proxy, sizeof(void *)});
    proxy->hotkeys = hotkeys_create(random_next(&proxy->random));
    list_init(&proxy->clients);
    list_init(&proxy->waiting);
    list_init(&proxy->upstream.links);
    wakeup_init(&proxy->progress, loop, on_progressed, proxy);
    scopes_start(proxy);
    timer_init(&proxy->tick, loop, on_tick, proxy);
    timer_init(&proxy->heartbeat, loop, on_heartbeat, proxy);
    task_init(&proxy->eviction_task, limits_evict_clients, proxy);
    private_links_start(proxy);
    retry_start(proxy);
    corks_start(proxy);
    memos_start(proxy);
    login_queue_start(proxy);
    verify_start(proxy);
    loop_between_turns(loop, between_turns, proxy);
    adopt_config(proxy, config, upstream_tls);
    if (runs_supervisor(proxy))
        shared->supervisor = supervisor_create(&proxy->upstream, &supervisor_handler, proxy);
    topology_start(&proxy->topology, &proxy->upstream, shared->supervisor, &topology_handler,
                   proxy);
    proxy->routing = routing_of(&proxy->topology);
    return proxy;
}

void proxy_start_upstream(struct proxy *proxy)
{
    supervisor_start(proxy->shared->supervisor);
}

void proxy_stop(struct proxy *proxy)
{
    loop_between_turns(proxy->loop, NULL, NULL);
    LIST_EACH(client, &proxy->clients, struct client, life.place)
        client_close(client, "Hearth is stopping");
    loop_run_tasks(proxy->loop);
    if (runs_supervisor(proxy))
        supervisor_stop(proxy->shared->supervisor);
    topology_stop(&proxy->topology);
    link_drop_all(&proxy->upstream, NULL, "Hearth is stopping", false);
}

void proxy_destroy(struct proxy *proxy)
{
    retry_stop(proxy);
    loop_run_tasks(proxy->loop);
    login_queue_stop(proxy);
    memos_stop(proxy);
    corks_stop(proxy);
    verify_stop(proxy);
    link_logins_stop(proxy);

    scopes_remove(proxy, NULL);
    request_free_spares(proxy);
    catalog_free(&proxy->topology.catalog);
    timer_free(&proxy->tick);
    timer_free(&proxy->heartbeat);
    if (runs_supervisor(proxy))
        supervisor_destroy(proxy->shared->supervisor);
    hotkeys_destroy(proxy->hotkeys);
    resp_request_free(&proxy->parsed);
    resp_request_free(&proxy->reparsed);
    resp_request_free(&proxy->ahead);
    buffer_free(&proxy->assembly);
    buffer_free(&proxy->login_refusal);
    free(proxy);
}

void proxy_configure(struct proxy *proxy, const struct config *config, SSL_CTX *upstream_tls)
{
    const struct config *old = proxy->config;
    adopt_config(proxy, config, upstream_tls);
    if (old->upstream_timeout != config->upstream_timeout)
        link_retime_all(&proxy->upstream);
    task_defer(&proxy->eviction_task, proxy->loop);
    choose_commands(proxy);
    if (!runs_supervisor(proxy))
        return;
    struct tier_settings settings = shared_state_tier_settings(config);
    cache_configure(proxy->cache, &settings);
    if (config->cache_max_reply_size < old->cache_max_reply_size)
        proxy->counters.dropped_flushed += cache_scopes_close(proxy->cache, NULL);
    supervisor_configure(proxy->shared->supervisor, old);
}

void proxy_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls)
{
    serve_accept(proxy, descriptor, tls);
}

void proxy_report(const struct proxy *proxy, struct proxy_report *report)
{
    *report = (struct proxy_report){.counters = proxy->counters,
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
    if (!runs_supervisor(proxy))
        return;
    cache_reset_statistics(proxy->cache);
    supervisor_reset_prefixes(proxy->shared->supervisor);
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

size_t proxy_report_prefixes(const struct proxy *proxy, struct prefix_report **reports)
{
    return supervisor_report_prefixes(proxy->shared->supervisor, reports);
}

struct cache_access *proxy_cache(const struct proxy *proxy)
{
    return proxy->cache;
}

struct hotkeys *proxy_hotkeys(const struct proxy *proxy)
{
    return proxy->hotkeys;
}

size_t proxy_purge_all(struct proxy *proxy)
{
    size_t dropped = cache_scopes_close(proxy->cache, NULL);
    proxy->counters.dropped_purged += dropped;
    return dropped;
}

size_t proxy_purge(struct proxy *proxy, struct slice pattern, struct cache_cursor *cursor)
{
    size_t dropped = cache_purge(proxy->cache, pattern, cursor);
    proxy->counters.dropped_purged += dropped;
    return dropped;
}
