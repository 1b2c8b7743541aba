#include "hearth/admin/keys.h"

#include <stdio.h>

#include "hearth/admin/snapshot.h"
#include "hearth/resp/writer.h"

enum {
    DEFAULT_HOTKEYS = 10
};

struct inspection {
    struct slice key;
    bool found;
    struct tier_key_report report;
};

static void count_keys(struct proxy *proxy, void *total)
{
    *(size_t *)total = cache_statistics(proxy_cache(proxy)).keys;
}

void keys_count(const struct call *call)
{
    size_t total = 0;
    host_visit_one(call->host, count_keys, &total);
    resp_write_integer(call->out, (int64_t)total);
}

static void inspect_key(struct proxy *proxy, void *argument)
{
    struct inspection *inspection = argument;
    inspection->found = cache_inspect(proxy_cache(proxy), inspection->key, &inspection->report);
}

static struct inspection inspect(const struct call *call)
{
    struct inspection inspection = {.key = call->arguments[0]};
    host_visit_one(call->host, inspect_key, &inspection);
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
    host_visit_one(call->host, purge_all, &total);
    resp_write_integer(call->out, (int64_t)total);
}

static void purge_some(struct proxy *proxy, void *argument)
{
    struct purge *purge = argument;
    purge->dropped += proxy_purge(proxy, buffer_slice(&purge->pattern), &purge->cursor);
}

void keys_purge_step(const struct host *host, struct purge *purge)
{
    host_visit_one(host, purge_some, purge);
    if (purge->cursor.done) {
        purge->running = false;
        buffer_free(&purge->pattern);
    }
}
