/* One tier on a fake clock, with keys known by number, for the tier's tests. */
#ifndef HEARTH_TEST_TIER_FIXTURE_H
#define HEARTH_TEST_TIER_FIXTURE_H

#include <stdio.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/base/random.h"
#include "hearth/tier/lazyfree.h"
#include "hearth/tier/tier.h"
#include "suite.h"

#define MINUTE (60 * SECOND)
#define DAY (MINUTE * 60 * 24)

/* A passing ck_assert costs a system call, which is too much inside a long loop. */
#define REQUIRE(condition) ((condition) ? (void)0 : (void)ck_abort_msg("failed: %s", #condition))

enum {
    HZ = 10,
    HGET = 7,
    NO_FIELD = -1,
    REPLY_SIZE = 108
};

static struct tier *tier;
static struct tier_settings settings;
static uint16_t scope;
static uint64_t now;
static uint64_t clock_cost; /* how much time passes at each reading, to use up budgets */

static inline uint64_t fake_clock(void)
{
    return now += clock_cost;
}

static inline void set_up(void)
{
    settings = (struct tier_settings){
        .policy = POLICY_ALLKEYS_LRU,
        .samples = 5,
        .eviction_tenacity = 10,
        .lfu_log_factor = 10,
        .lfu_decay_minutes = 1,
        .expire_effort = 1,
    };
    now = 1000 * MINUTE + SECOND;
    clock_cost = 0;
    tier = tier_create(&settings, fake_clock, 1);
    scope = tier_open_scope(tier);
}

static inline void tear_down(void)
{
    tier_destroy(tier);
    lazyfree_stop();
}

static inline TCase *add_case(Suite *suite, const char *name)
{
    TCase *tests = tcase_create(name);
    tcase_add_checked_fixture(tests, set_up, tear_down);
    suite_add_tcase(suite, tests);
    return tests;
}

static inline void limit(enum eviction_policy policy, size_t maxmemory, size_t max_keys)
{
    settings.policy = policy;
    settings.maxmemory = maxmemory;
    settings.max_keys = max_keys;
    tier_configure(tier, &settings);
}

/* A GET, or an HGET if there is a field. Valid until the next call. */
static inline const struct tier_query *ask(int key, int field)
{
    static char name[32];
    static char arguments[16];
    static struct tier_query query;
    snprintf(name, sizeof name, "key:%012d", key);
    query = (struct tier_query){.key = slice_of(name), .scope = scope};
    query.hash = hash_bytes(query.key);
    if (field != NO_FIELD) {
        snprintf(arguments, sizeof arguments, "%d", field);
        query.arguments = slice_of(arguments);
        query.command = HGET;
    }
    return &query;
}

static inline bool store_sized(int key, int field, size_t size, uint64_t deadline)
{
    static char bytes[1 << 20];
    return tier_store(tier, ask(key, field), (struct slice){bytes, size}, deadline, now);
}

static inline bool store(int key, uint64_t deadline)
{
    return store_sized(key, NO_FIELD, REPLY_SIZE, deadline);
}

static inline void store_range(int first, int count, uint64_t deadline)
{
    for (int key = first; key < first + count; key++)
        REQUIRE(store(key, deadline));
}

static inline void store_fields(int key, int count, uint64_t deadline)
{
    for (int field = 0; field < count; field++)
        REQUIRE(store_sized(key, field, REPLY_SIZE, deadline));
}

static inline enum tier_result look_up(int key, int field)
{
    struct tier_hit hit;
    return tier_lookup(tier, ask(key, field), now, &hit);
}

enum outcome {
    HIT,
    FILLED,
    FORWARDED
};

/* Does what the proxy does with a read. */
static inline enum outcome request(int key, int field)
{
    const struct tier_query *query = ask(key, field);
    struct tier_hit hit;
    now += 100 * MICROSECOND;
    if (tier_lookup(tier, query, now, &hit) == TIER_HIT)
        return HIT;
    if (!tier_wants(tier, query, now))
        return FORWARDED;
    store_sized(key, field, REPLY_SIZE, NEVER);
    return FILLED;
}

static inline bool forget(int key)
{
    return tier_forget(tier, ask(key, NO_FIELD)->hash) != FORGOT_NOTHING;
}

static inline struct tier_key_report inspect(int key)
{
    struct tier_key_report report;
    REQUIRE(tier_inspect(tier, ask(key, NO_FIELD)->key, now, &report));
    return report;
}

static inline int count_held(int first, int count)
{
    struct tier_key_report report;
    int held = 0;
    for (int key = first; key < first + count; key++)
        held += tier_inspect(tier, ask(key, NO_FIELD)->key, now, &report);
    return held;
}

static inline struct tier_statistics statistics(void)
{
    return tier_statistics(tier);
}

/* Returns how many calls it took. */
static inline int finish_work(void)
{
    int calls = 1;
    for (; tier_work(tier); calls++)
        REQUIRE(calls < 1000000);
    return calls;
}

static inline void run_ticks(int count)
{
    for (int i = 0; i < count; i++) {
        now += SECOND / HZ;
        tier_sweep(tier, HZ);
        finish_work();
    }
}

#endif
