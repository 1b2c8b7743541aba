/*
 * Drives the cache directly from several threads, with no sockets to hide what they cost each
 * other. Prints the CPU time of one lookup, in nanoseconds. A miss is filled, and a write drops its
 * key.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/proxy/cache/cache.h"
#include "hearth/proxy/cache/entries.h"
#include "zipf.h"

enum {
    MOST_THREADS = 64,
    KEY_LENGTH = 16,
    REPLY_LENGTH = 108,
    LOOKUPS = 3000000,
    LOOKUPS_PER_CLOCK_READING = 32
};

struct driver {
    pthread_t thread;
    struct cache_access *access;
    struct cache_scope *scope;
    const struct zipf *zipf;
    const char *keys;
    uint64_t write_percent;
};

static void read_key(const struct driver *driver, struct tier_query query, uint64_t now)
{
    static const char reply[REPLY_LENGTH];
    struct tier_hit hit;
    if (entries_find_or_lock(driver->access, driver->scope, &query, now, &hit) == TIER_HIT)
        return;
    struct fill fill = {.query = query, .sent_at = now};
    entries_begin_fill(driver->access, &fill);
    entries_unlock(driver->access);
    entries_store(driver->access, &fill, TIER_PLAIN_GET, (struct slice){reply, sizeof reply},
                  NEVER);
}

static void *drive(void *context)
{
    const struct driver *driver = context;
    struct random random = {driver->access->index + 1};
    uint64_t now = 0;
    for (size_t i = 0; i < LOOKUPS; i++) {
        now = i % LOOKUPS_PER_CLOCK_READING ? now : clock_now();
        size_t rank = zipf_draw(driver->zipf, &random);
        struct slice key = {driver->keys + rank * KEY_LENGTH, KEY_LENGTH};
        struct tier_query query = {.hash = hash_bytes(key), .key = key, .arguments = SLICE("")};
        if (random_below(&random, 100) < driver->write_percent)
            cache_forget(driver->access, query.hash);
        else
            read_key(driver, query, now);
    }
    return NULL;
}

static bool read_number(const char *text, int64_t least, int64_t most, int64_t *number)
{
    return slice_to_integer(slice_of(text), number) && *number >= least && *number <= most;
}

int main(int count, char **arguments)
{
    int64_t threads = 0;
    int64_t key_count = 0;
    int64_t write_percent = 0;
    if (count != 4 || !read_number(arguments[1], 1, MOST_THREADS, &threads) ||
        !read_number(arguments[2], 1, INT32_MAX, &key_count) ||
        !read_number(arguments[3], 0, 100, &write_percent)) {
        fputs("usage: threads THREADS KEYS WRITE-PERCENT\n", stderr);
        return 2;
    }
    char *keys = memory_allocate((size_t)key_count * KEY_LENGTH + 1);
    for (int i = 0; i < key_count; i++)
        snprintf(keys + (size_t)i * KEY_LENGTH, KEY_LENGTH + 1, "%0*d", KEY_LENGTH, i);
    struct zipf *zipf = zipf_create((uint32_t)key_count, 0.99);
    const struct tier_settings settings = {
        .maxmemory = 256 * MEBIBYTE, .policy = POLICY_ADAPTIVE, .samples = 5, .expire_effort = 1};
    struct cache *cache = cache_create(&settings, (size_t)threads, 1);
    struct cache_scope *scope = cache_scope_get(cache, &(struct cache_scope_name){0});

    struct driver drivers[MOST_THREADS];
    clock_t started = clock();
    for (int64_t i = 0; i < threads; i++) {
        drivers[i] = (struct driver){.access = &cache->accesses[i],
                                     .scope = scope,
                                     .zipf = zipf,
                                     .keys = keys,
                                     .write_percent = (uint64_t)write_percent};
        if (pthread_create(&drivers[i].thread, NULL, drive, &drivers[i]) != 0)
            abort();
    }
    for (int64_t i = 0; i < threads; i++)
        pthread_join(drivers[i].thread, NULL);
    printf("%.1f\n",
           (double)(clock() - started) / CLOCKS_PER_SEC * SECOND / LOOKUPS / (double)threads);

    cache_scope_release(&cache->accesses[0], scope);
    cache_destroy(cache);
    zipf_destroy(zipf);
    free(keys);
    return 0;
}
