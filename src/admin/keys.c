#include "hearth/admin/keys.h"

#include <stdio.h>

#include "hearth/admin/snapshot.h"
#include "hearth/resp/writer.h"

enum {
    DEFAULT_HOTKEYS = 10
};

/* One key over all the workers that hold it. */
struct inspection {
    struct slice key;
    bool found;
    struct tier_key_report report;
};

static void add_keys(struct proxy *proxy, void *total)
{
    *(size_t *)total += tier_statistics(proxy_tier(proxy)).keys;
}

void keys_count(const struct call *call)
{
    size_t total = 0;
    host_visit_workers(call->host, add_keys, &total);
    resp_write_integer(call->out, (int64_t)total);
}

static void inspect_worker(struct proxy *proxy, void *argument)
{
    struct inspection *inspection = argument;
    struct tier_key_report *total = &inspection->report, part;
    if (!tier_inspect(proxy_tier(proxy), inspection->key, clock_now(), &part))
        return;
    inspection->found = true;
    if (part.deadline < total->deadline)
        total->deadline = part.deadline;
    if (part.idle_time < total->idle_time)
        total->idle_time = part.idle_time;
    if (part.frequency > total->frequency)
        total->frequency = part.frequency;
    total->memory += part.memory;
}

static struct inspection inspect(const struct call *call)
{
    struct inspection inspection = {call->arguments[0], .report = {NEVER, .idle_time = NEVER}};
    host_visit_workers(call->host, inspect_worker, &inspection);
    return inspection;
}

static void write_time_to_live(const struct call *call, uint64_t unit)
{
    struct inspection inspection = inspect(call);
    uint64_t deadline = inspection.report.deadline, now = clock_now();
    if (!inspection.found || deadline <= now)
        resp_write_integer(call->out, -2);
    else if (deadline == NEVER)
        resp_write_integer(call->out, -1);
    else
        resp_write_integer(call->out, (int64_t)((deadline - now + unit / 2) / unit));
}

void keys_pttl(const struct call *call)
{
    write_time_to_live(call, MILLISECOND);
}

void keys_ttl(const struct call *call)
{
    write_time_to_live(call, SECOND);
}

static void write_if_found(const struct call *call, bool found, uint64_t value)
{
    if (found)
        resp_write_integer(call->out, (int64_t)value);
    else
        resp_write_null(call->out, call->caller->protocol);
}

void keys_idle_time(const struct call *call)
{
    struct inspection inspection = inspect(call);
    write_if_found(call, inspection.found, inspection.report.idle_time / SECOND);
}

void keys_frequency(const struct call *call)
{
    struct inspection inspection = inspect(call);
    write_if_found(call, inspection.found, inspection.report.frequency);
}

/* The size is exact, which satisfies any number of SAMPLES. */
void keys_memory_usage(const struct call *call)
{
    int64_t samples;
    if (call->count > 1 && !(call->count == 3 && slice_is(call->arguments[1], "samples") &&
                             slice_to_integer(call->arguments[2], &samples) && samples >= 0)) {
        resp_write_error(call->out, "ERR syntax error");
        return;
    }
    struct inspection inspection = inspect(call);
    write_if_found(call, inspection.found, inspection.report.memory);
}

void keys_hottest(const struct call *call)
{
    int64_t limit = DEFAULT_HOTKEYS;
    if (call->count > 0 && (!slice_to_integer(call->arguments[0], &limit) || limit < 1)) {
        resp_write_error(call->out, "ERR value is out of range, must be positive");
        return;
    }
    struct hotkey *keys;
    size_t count = snapshot_hotkeys(call->host, (size_t)limit, &keys);
    struct buffer name = {0};
    resp_write_array(call->out, count);
    for (size_t i = 0; i < count; i++) {
        char rate[32];
        snprintf(rate, sizeof rate, "%.2f", keys[i].rate);
        buffer_clear(&name);
        snapshot_write_key_name(&keys[i], &name);
        resp_write_array(call->out, 2);
        resp_write_bulk(call->out, buffer_slice(&name));
        resp_write_bulk(call->out, slice_of(rate));
    }
    buffer_free(&name);
    free(keys);
}

static void purge_all(struct proxy *proxy, void *total)
{
    *(size_t *)total += proxy_purge_all(proxy);
}

void keys_purge(const struct call *call)
{
    if (call->count > 0) {
        call->caller->purge = (struct purge){.running = true};
        buffer_append(&call->caller->purge.pattern, call->arguments[0]);
        return;
    }
    size_t total = 0;
    host_visit_workers(call->host, purge_all, &total);
    resp_write_integer(call->out, (int64_t)total);
}

static void purge_some(struct proxy *proxy, void *argument)
{
    struct purge *purge = argument;
    purge->dropped += proxy_purge(proxy, buffer_slice(&purge->pattern), &purge->cursor);
}

void keys_purge_step(const struct host *host, struct purge *purge)
{
    host->call_worker(host->context, purge->worker, purge_some, purge);
    if (purge->cursor == 0 && ++purge->worker == host->config->workers) {
        purge->running = false;
        buffer_free(&purge->pattern);
    }
}
