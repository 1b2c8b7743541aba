#include "hearth/admin/stats.h"

#include <math.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "hearth/tier/lazyfree.h"

#define TEXT(field, string) .name = (field), .kind = FIGURE_TEXT, .text = (string)
#define GAUGE(field, number) .name = (field), .kind = FIGURE_GAUGE, .value = (double)(number)
#define COUNTER(field, number) .name = (field), .kind = FIGURE_COUNTER, .value = (double)(number)
#define TIME(field, time) COUNTER(field, (double)(time) / (double)MILLISECOND), .milliseconds = true
#define RATIO(field, part, whole)                                                                  \
    GAUGE(field, (whole) ? (double)(part) / (double)(whole) : 0), .decimals = 2
#define METRIC(metric_name, text) .metric = (metric_name), .help = (text)

struct walk {
    const struct snapshot *snapshot;
    figure_visitor *visit;
    void *context;
};

struct short_text {
    char text[32];
};

/* Counters whose names start alike are one metric, by reason. */
static const struct family {
    const char *prefix, *metric, *help;
} families[] = {
    {"miss_", "misses", "Cacheable reads that the tier did not hold, by reason."},
    {"bypass_", "bypasses", "Requests forwarded without a look at the tier, by reason."},
    {"unfilled_", "unfilled", "Misses that did not lead to a stored reply, by reason."},
    {"dropped_", "dropped_keys", "Keys that left the tier, other than by expiry or eviction."},
};

static void visit_section(const struct walk *walk, const char *section, struct figure *figures,
                          size_t count)
{
    for (size_t i = 0; i < count; i++) {
        figures[i].section = section;
        walk->visit(&figures[i], walk->context);
    }
}

static struct short_text for_humans(size_t bytes)
{
    struct short_text result;
    const char *unit = "BKMGTPE";
    double amount = (double)bytes;
    for (; bytes >= KIBIBYTE; bytes /= KIBIBYTE, unit++)
        amount /= (double)KIBIBYTE;
    snprintf(result.text, sizeof result.text, "%.*f%c", *unit == 'B' ? 0 : 2, amount, *unit);
    return result;
}

static struct short_text setting(const struct config *config, const char *name)
{
    struct short_text result;
    struct buffer text = {0};
    config_get(config, directive_find(slice_of(name), &(struct error){""}), &text);
    snprintf(result.text, sizeof result.text, "%.*s", SLICE_PRINT(buffer_slice(&text)));
    buffer_free(&text);
    return result;
}

static void visit_server(const struct walk *walk)
{
    const struct host *host = walk->snapshot->host;
    const struct config *config = host->config;
    uint64_t uptime = (clock_now() - host->started_at) / SECOND;
    uint64_t days = uptime / (24 * 60 * 60UL);
    struct figure figures[] = {
        {TEXT("hearth_version", PACKAGE_VERSION)},
        {TEXT("redis_version", STATS_REDIS_VERSION)},
        {TEXT("redis_mode", "standalone")},
        {GAUGE("process_id", getpid())},
        {GAUGE("tcp_port", config->listen.count ? config->listen.items[0].port : 0)},
        {GAUGE("uptime_in_seconds", uptime),
         METRIC("uptime_seconds", "Time since the process started.")},
        {GAUGE("uptime_in_days", days)},
        {GAUGE("hz", walk->snapshot->total.hz)},
        {GAUGE("configured_hz", config->hz)},
        {GAUGE("workers", config->workers), METRIC("workers", "Threads that serve clients.")},
        {TEXT("config_file", host->config_path)},
        {COUNTER("config_reloads", host->reloads),
         METRIC("config_reloads", "Reloads that took effect.")},
        {COUNTER("config_reload_failures", host->reload_failures),
         METRIC("config_reload_failures", "Reloads that were refused.")},
        {GAUGE("config_last_reload_failed", host->last_reload_failed),
         METRIC("config_last_reload_failed", "1 if the latest reload was refused.")},
        {COUNTER("log_dropped_lines", log_dropped_lines()),
         METRIC("log_dropped_lines",
                "Log lines lost to the rate limit, or to a log that could not be written.")},
    };
    visit_section(walk, "Server", figures, COUNT_OF(figures));
}

static void visit_clients(const struct walk *walk)
{
    const struct proxy_report *total = &walk->snapshot->total;
    struct figure figures[] = {
        {GAUGE("connected_clients", total->connected_clients),
         METRIC("connected_clients", "Clients on the data ports.")},
        {GAUGE("maxclients", walk->snapshot->host->config->maxclients),
         METRIC("max_clients", "The maxclients in force.")},
        {GAUGE("blocked_clients", total->blocked_clients),
         METRIC("blocked_clients", "Clients waiting in a blocking command.")},
        {GAUGE("pubsub_clients", total->pubsub_clients),
         METRIC("pubsub_clients", "Clients with a subscription.")},
        {GAUGE("private_connections", total->private_connections),
         METRIC("private_connections", "Upstream connections held for one client.")},
        {GAUGE("client_memory", total->client_memory),
         METRIC("client_memory_bytes", "Memory in clients' buffers.")},
    };
    visit_section(walk, "Clients", figures, COUNT_OF(figures));
}

static void visit_memory(const struct walk *walk)
{
    const struct config *config = walk->snapshot->host->config;
    const struct memory_report *memory = &walk->snapshot->memory;
    size_t used = walk->snapshot->tier.used_memory;
    struct short_text used_text = for_humans(used), resident_text = for_humans(memory->resident);
    struct short_text limit_text = for_humans(config->maxmemory);
    struct short_text policy = setting(config, "maxmemory-policy");
    struct figure figures[] = {
        {GAUGE("used_memory", used),
         METRIC("memory_used_bytes",
                "Memory of the tier, tables included. This is what maxmemory limits.")},
        {TEXT("used_memory_human", used_text.text)},
        {GAUGE("used_memory_rss", memory->resident),
         METRIC("memory_resident_bytes", "Resident memory of the whole process.")},
        {TEXT("used_memory_rss_human", resident_text.text)},
        {GAUGE("maxmemory", config->maxmemory),
         METRIC("memory_max_bytes", "The maxmemory in force; 0 is no limit.")},
        {TEXT("maxmemory_human", limit_text.text)},
        {TEXT("maxmemory_policy", policy.text)},
        {GAUGE("allocator_allocated", memory->allocated),
         METRIC("memory_allocated_bytes", "Memory allocated by the whole process.")},
        {GAUGE("allocator_active", memory->active)},
        {RATIO("allocator_frag_ratio", memory->active, memory->allocated)},
        {RATIO("mem_fragmentation_ratio", memory->resident, memory->allocated),
         METRIC("memory_fragmentation_ratio", "Resident over allocated memory.")},
        {GAUGE("mem_fragmentation_bytes", (double)memory->resident - (double)memory->allocated)},
        {TEXT("mem_allocator", memory_allocator_name())},
        {GAUGE("lazyfree_pending_objects", lazyfree_pending()),
         METRIC("lazyfree_pending_objects", "Objects waiting to be freed.")},
        {COUNTER("lazyfreed_objects", lazyfree_completed()),
         METRIC("lazyfreed_objects", "Objects freed in the background.")},
    };
    visit_section(walk, "Memory", figures, COUNT_OF(figures));
}

static const struct family *family_of(const struct figure *figure)
{
    for (size_t i = 0; i < COUNT_OF(families); i++)
        if (slice_starts_with(slice_of(figure->name), slice_of(families[i].prefix)))
            return &families[i];
    return NULL;
}

/* With a NULL family, visits the counters that are in none. */
static void visit_counters(const struct walk *walk, const struct family *family)
{
    const struct proxy_report *total = &walk->snapshot->total;
#define PROXY_ROW(field, text) {COUNTER(#field, total->counters.field), .help = (text)},
#define TIER_ROW(field, text) {COUNTER(#field, walk->snapshot->tier.field), .help = (text)},
    struct figure figures[] = {PROXY_COUNTERS(PROXY_ROW) TIER_COUNTERS(TIER_ROW)};
#undef PROXY_ROW
#undef TIER_ROW
    for (struct figure *figure = figures; figure < figures + COUNT_OF(figures); figure++) {
        if (family_of(figure) != family)
            continue;
        bool starts_with_total = slice_starts_with(slice_of(figure->name), SLICE("total_"));
        figure->metric = figure->name + (starts_with_total ? strlen("total_") : 0);
        if (family) {
            figure->metric = family->metric;
            figure->help = family->help;
            figure->is_reason = true;
        }
        visit_section(walk, "Stats", figure, 1);
    }
}

static void visit_statistics(const struct walk *walk)
{
    const struct tier_statistics *tier = &walk->snapshot->tier;
    struct figure figures[] = {
        {TIME("expire_cycle_cpu_milliseconds", tier->sweep_time),
         METRIC("sweep_seconds", "Time spent sweeping for expired keys.")},
        {TIME("total_eviction_exceeded_time", tier->eviction_exceeded_time),
         METRIC("eviction_exceeded_seconds", "Time that the tier spent over maxmemory.")},
    };
    visit_counters(walk, NULL);
    visit_section(walk, "Stats", figures, COUNT_OF(figures));
    for (size_t i = 0; i < COUNT_OF(families); i++)
        visit_counters(walk, &families[i]);
}

static void visit_upstream(const struct walk *walk)
{
    const struct snapshot *snapshot = walk->snapshot;
    struct short_text mode = setting(snapshot->host->config, "upstream-mode");
    struct short_text consistency = setting(snapshot->host->config, "consistency");
    struct short_text cache_mode = setting(snapshot->host->config, "cache-mode");
    struct node_report total = {0};
    for (const struct node_report *node = snapshot->nodes;
         node < snapshot->nodes + snapshot->node_count; node++) {
        total.saved_cpu += node->saved_cpu;
        total.spent_cpu += node->spent_cpu;
        total.tracking_memory += node->tracking_memory;
        total.tracking_memory_limit += node->tracking_memory_limit;
    }
    struct figure figures[] = {
        {TEXT("upstream_mode", mode.text)},
        {TEXT("cache_mode", cache_mode.text)},
        {TEXT("caching", snapshot->caching)},
        {GAUGE(NULL, snapshot->host->config->cache_mode == CACHE_ON),
         METRIC("cache_mode_on", "1 unless cache-mode is off or observe.")},
        {GAUGE("saved_cpu", floor((double)total.saved_cpu / MICROSECOND))},
        {GAUGE("spent_cpu", floor((double)total.spent_cpu / MICROSECOND))},
        {GAUGE("tracking_memory", total.tracking_memory)},
        {GAUGE("tracking_memory_limit", total.tracking_memory_limit)},
        {GAUGE("upstream_nodes", snapshot->node_count),
         METRIC("upstream_nodes", "Upstream nodes in use.")},
        {TEXT("consistency", consistency.text)},
        {TEXT("invalidation_mode", snapshot->mode)},
        {TEXT("invalidation_reason", snapshot->reason)},
        {GAUGE("feed_up", snapshot->feed_up),
         METRIC("feed_up", "1 if every node's changes are being heard.")},
    };
    visit_section(walk, "Upstream", figures, COUNT_OF(figures));
}

static double seconds(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

static void visit_processor(const struct walk *walk)
{
    struct rusage usage = {0};
    getrusage(RUSAGE_SELF, &usage);
    struct figure figures[] = {
        {COUNTER("used_cpu_sys", seconds(usage.ru_stime)), .decimals = 6,
         METRIC("cpu_system_seconds", "Processor time in the kernel.")},
        {COUNTER("used_cpu_user", seconds(usage.ru_utime)), .decimals = 6,
         METRIC("cpu_user_seconds", "Processor time outside the kernel.")},
    };
    visit_section(walk, "CPU", figures, COUNT_OF(figures));
}

static void visit_keyspace(const struct walk *walk)
{
    const struct tier_statistics *tier = &walk->snapshot->tier;
    char summary[96];
    snprintf(summary, sizeof summary, "keys=%zu,expires=%zu,avg_ttl=%ju", tier->keys,
             tier->keys_with_deadline, (uintmax_t)(tier->average_ttl / MILLISECOND));
    struct figure figures[] = {
        {TEXT("db0", summary)},
        {GAUGE(NULL, tier->keys), METRIC("keys", "Keys in the tier.")},
        {GAUGE(NULL, tier->keys_with_deadline),
         METRIC("keys_with_ttl", "Keys in the tier that have a TTL upstream.")},
    };
    visit_section(walk, "Keyspace", figures, COUNT_OF(figures));
}

void stats_visit(const struct snapshot *snapshot, figure_visitor *visit, void *context)
{
    struct walk walk = {snapshot, visit, context};
    visit_server(&walk);
    visit_clients(&walk);
    visit_memory(&walk);
    /* Tools made for Redis expect these two. */
    visit_section(&walk, "Persistence", &(struct figure){GAUGE("loading", 0)}, 1);
    visit_section(&walk, "Replication", &(struct figure){TEXT("role", "master")}, 1);
    visit_statistics(&walk);
    visit_upstream(&walk);
    visit_processor(&walk);
    visit_keyspace(&walk);
}
