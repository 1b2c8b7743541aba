#include "simulation.h"

#include "exact_lru.h"
#include "hearth/base/memory.h"
#include "monitor.h"

struct simulation {
    const struct trace *trace;
    const struct simulation_settings *settings;
    struct tier *tier;
    uint16_t scopes[MONITOR_DATABASES];
    size_t database_count;
    uint64_t sweep_at;
    struct buffer filler; /* stands for every reply */
    struct simulation_result result;
};

struct yardstick {
    struct exact_lru *lru;
    size_t hits;
};

static uint64_t simulated_time;

static uint64_t simulated_clock(void)
{
    return simulated_time;
}

static struct tier_query query_of(struct simulation *simulation, const struct trace_event *event,
                                  size_t index)
{
    struct tier_query query = event->replies[index].query;
    uint16_t *scope = &simulation->scopes[event->database];
    if (*scope == TIER_NO_SCOPE)
        *scope = tier_open_scope(simulation->tier);
    if (event->database >= simulation->database_count)
        simulation->database_count = (size_t)event->database + 1;
    query.scope = *scope;
    return query;
}

static bool is_held(struct simulation *simulation, struct tier_query query, bool is_probe)
{
    struct tier_hit hit;
    query.is_probe = is_probe;
    return query.scope != TIER_NO_SCOPE &&
           tier_lookup(simulation->tier, &query, simulated_time, &hit) == TIER_HIT;
}

/* True if the tier wanted it. */
static bool fill(struct simulation *simulation, struct tier_query query,
                 const struct trace_reply *reply)
{
    const struct simulation_settings *settings = simulation->settings;
    uint64_t now = simulated_time;
    if (query.scope == TIER_NO_SCOPE || !tier_wants(simulation->tier, &query, now))
        return false;
    size_t length = reply->length == TRACE_UNKNOWN_LENGTH ? settings->value_size : reply->length;
    struct digits digits;
    length += slice_from_integer((int64_t)length, &digits).length + strlen("$\r\n\r\n");
    uint64_t deadline = reply->deadline ? reply->deadline
                        : settings->ttl ? now + settings->ttl
                                        : NEVER;
    if (deadline <= now || (simulation->trace->is_recording &&
                            length > simulation->trace->config->cache_max_reply_size)) {
        tier_note_wasted_fill(simulation->tier, query.hash);
        return true;
    }
    while (buffer_length(&simulation->filler) < length)
        buffer_append(&simulation->filler, SLICE("                                "));
    tier_store(simulation->tier, &query, (struct slice){simulation->filler.data, length}, deadline,
               now);
    return true;
}

/* Several replies are first probed, and then each that is missing is filled. */
static void read_replies(struct simulation *simulation, const struct trace_event *event)
{
    size_t count = event->reply_count, held = 0;
    while (held < count && is_held(simulation, query_of(simulation, event, held), count > 1))
        held++;
    if (held == count) {
        simulation->result.hits += event->reads;
        return;
    }
    bool fills = false;
    for (size_t i = 0; i < count; i++) {
        struct tier_query query = query_of(simulation, event, i);
        if (count == 1 || !is_held(simulation, query, false))
            fills |= fill(simulation, query, &event->replies[i]);
    }
    simulation->result.fills += fills ? event->reads : 0;
}

static void flush(struct simulation *simulation)
{
    for (size_t i = 0; i < simulation->database_count; i++) {
        if (simulation->scopes[i] != TIER_NO_SCOPE)
            tier_close_scope(simulation->tier, simulation->scopes[i]);
        simulation->scopes[i] = TIER_NO_SCOPE;
    }
    simulation->database_count = 0;
}

static void on_event(const struct trace_event *event, void *context)
{
    struct simulation *simulation = context;
    unsigned hz = simulation->trace->config->hz;
    simulated_time = event->time;
    if (simulated_time >= simulation->sweep_at) {
        tier_sweep(simulation->tier, hz);
        simulation->sweep_at = simulated_time + SECOND / hz;
    }
    if (event->kind == TRACE_READ)
        read_replies(simulation, event);
    else if (event->kind == TRACE_WRITE)
        tier_forget(simulation->tier, event->hash);
    else
        flush(simulation);
    tier_work(simulation->tier);
}

struct simulation_result simulation_run(const struct trace *trace,
                                        const struct simulation_settings *settings)
{
    struct simulation *simulation = memory_zeroed(1, sizeof *simulation);
    simulated_time = 0;
    simulation->trace = trace;
    simulation->settings = settings;
    simulation->tier = tier_create(&settings->tier, simulated_clock, 1);
    trace_walk(trace, on_event, simulation);
    struct simulation_result result = simulation->result;
    result.keys = tier_statistics(simulation->tier).keys;
    tier_destroy(simulation->tier);
    buffer_free(&simulation->filler);
    free(simulation);
    return result;
}

static void on_access(const struct trace_event *event, void *context)
{
    struct yardstick *yardstick = context;
    yardstick->hits += exact_lru_access(yardstick->lru, event->replies->query.hash);
}

struct simulation_result simulation_run_exact_lru(const struct trace *trace, size_t keys)
{
    size_t reads = trace->summary.reads;
    struct yardstick yardstick = {.lru = exact_lru_create(keys < reads ? keys : reads)};
    trace_walk(trace, on_access, &yardstick);
    exact_lru_destroy(yardstick.lru);
    size_t fills = reads - yardstick.hits;
    return (struct simulation_result){yardstick.hits, fills, fills < keys ? fills : keys};
}
