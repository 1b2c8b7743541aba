/* Redis's eight policies, and staying within maxmemory. */
#include "hearth/tier/eviction.h"
#include "tier_fixture.h"

static const enum eviction_policy evicting[] = {
    POLICY_ADAPTIVE,     POLICY_ALLKEYS_LRU,  POLICY_ALLKEYS_LFU,     POLICY_ALLKEYS_RANDOM,
    POLICY_VOLATILE_LRU, POLICY_VOLATILE_LFU, POLICY_VOLATILE_RANDOM, POLICY_VOLATILE_TTL};
static const enum eviction_policy sparing[] = {POLICY_VOLATILE_LRU, POLICY_VOLATILE_LFU,
                                               POLICY_VOLATILE_RANDOM, POLICY_VOLATILE_TTL,
                                               POLICY_NOEVICTION};

static void read_range(int first, int count, int times)
{
    for (int i = 0; i < count * times; i++)
        REQUIRE(look_up(first + i % count, NO_FIELD) == TIER_HIT);
}

START_TEST(every_store_ends_within_maxmemory)
{
    limit(evicting[_i], 50 * KIBIBYTE, 0);
    struct random random = {1};
    for (int key = 0; key < 5000; key++) {
        int field = key % 3 ? NO_FIELD : key;
        size_t size = random_below(&random, 1000);
        REQUIRE(store_sized(key % 6 ? key : 0, field, size, now + DAY));
        REQUIRE(look_up(key % 6 ? key : 0, field) == TIER_HIT);
        REQUIRE(statistics().used_memory <= settings.maxmemory);
    }
    ck_assert_uint_gt(statistics().used_memory, 40 * KIBIBYTE);
    uint64_t evicted = statistics().evicted_keys;
    ck_assert(!store_sized(1, NO_FIELD, settings.maxmemory, now + DAY));
    ck_assert_uint_eq(statistics().evicted_keys, evicted);
}
END_TEST

START_TEST(with_no_candidate_nothing_is_wanted_until_there_is_room)
{
    limit(sparing[_i], 100 * KIBIBYTE, 0);
    int count = 0;
    while (request(count, NO_FIELD) == FILLED)
        REQUIRE(++count < 1000 && statistics().used_memory <= settings.maxmemory);
    ck_assert_int_gt(count, 400);
    ck_assert_int_ge(count_held(0, count), count - 1);
    ck_assert_uint_eq(statistics().evicted_keys, 0);
    for (int key = 0; key < 50; key++)
        forget(key);
    ck_assert_int_eq(request(count, NO_FIELD), FILLED);
    ck_assert_int_eq(request(count, NO_FIELD), HIT);
}
END_TEST

START_TEST(volatile_policies_spare_keys_without_a_deadline)
{
    limit(sparing[_i], 0, 1000);
    store_range(0, 900, NEVER);
    for (int key = 900; key < 3000; key++)
        store(key, now + DAY);
    ck_assert_int_eq(count_held(0, 900), 900);
    ck_assert_int_eq(count_held(2999, 1), sparing[_i] != POLICY_NOEVICTION);
}
END_TEST

START_TEST(lru_keeps_the_recent_even_across_a_clock_wrap)
{
    /* The 32-bit clock wraps between the stores and the reads, which are just 20 ms apart. */
    now = (UINT64_C(1) << 52) - 10 * MILLISECOND;
    limit(_i ? POLICY_VOLATILE_LRU : POLICY_ALLKEYS_LRU, 0, 1000);
    store_range(0, 1000, now + DAY);
    now += 20 * MILLISECOND;
    read_range(0, 500, 1);
    now += 20 * MILLISECOND;
    store_range(1000, 300, now + DAY);
    ck_assert_int_ge(count_held(0, 500), 495);
    ck_assert_int_ge(count_held(1000, 300), 299);
}
END_TEST

START_TEST(lfu_keeps_the_frequent_through_a_scan)
{
    limit(_i ? POLICY_VOLATILE_LFU : POLICY_ALLKEYS_LFU, 0, 1000);
    store_range(0, 200, now + DAY);
    read_range(0, 200, 20);
    now += SECOND;
    store_range(1000, 5000, now + DAY);
    ck_assert_int_ge(count_held(0, 200), 195);
}
END_TEST

START_TEST(random_pays_no_heed_to_use)
{
    limit(_i ? POLICY_VOLATILE_RANDOM : POLICY_ALLKEYS_RANDOM, 0, 2000);
    store_range(0, 2000, now + DAY);
    now += SECOND;
    read_range(0, 1000, 5);
    store_range(2000, 1400, now + DAY);
    ck_assert_int_lt(abs(count_held(0, 1000) - 500), 100);
    ck_assert_int_lt(abs(count_held(1000, 1000) - 500), 100);
}
END_TEST

START_TEST(volatile_ttl_evicts_the_nearest_deadlines)
{
    limit(POLICY_VOLATILE_TTL, 0, 1000);
    for (int key = 0; key < 1000; key++)
        store(key, now + (uint64_t)(2000 - key) * SECOND);
    store_range(1000, 400, now + DAY);
    ck_assert_int_eq(count_held(0, 600), 600);
}
END_TEST

START_TEST(the_lfu_counter_follows_the_table_in_redis_conf)
{
    static const struct {
        unsigned factor;
        int hits, counter;
    } rows[] = {{0, 100, 104},    {0, 1000, 255},  {1, 100, 18},     {1, 1000, 49},
                {1, 100000, 255}, {10, 100, 10},   {10, 1000, 18},   {10, 100000, 142},
                {100, 100, 8},    {100, 1000, 11}, {100, 100000, 49}};
    enum {
        KEYS = 4
    };
    settings.lfu_log_factor = rows[_i].factor;
    limit(POLICY_ALLKEYS_LFU, 0, 0);
    int total = 0;
    for (int key = 0; key < KEYS; key++) {
        store(key, NEVER);
        ck_assert_uint_eq(inspect(key).frequency, 5);
        const struct tier_query *query = ask(key, NO_FIELD);
        struct tier_hit hit;
        for (int i = 0; i < rows[_i].hits; i++)
            tier_lookup(tier, query, now, &hit);
        total += (int)inspect(key).frequency;
    }
    /* The table is one run of a random process. */
    ck_assert_int_le(abs(total / KEYS - rows[_i].counter), 2 + rows[_i].counter / 10);
}
END_TEST

START_TEST(the_lfu_counter_loses_one_each_decay_period)
{
    settings.lfu_log_factor = 0;
    settings.lfu_decay_minutes = 2;
    limit(POLICY_ALLKEYS_LFU, 0, 0);
    store(1, NEVER);
    read_range(1, 1, 45);
    now += 21 * MINUTE;
    ck_assert_uint_eq(inspect(1).frequency, 40);
    now += DAY;
    ck_assert_uint_eq(inspect(1).frequency, 0);
    settings.lfu_decay_minutes = 0;
    tier_configure(tier, &settings);
    ck_assert_uint_eq(inspect(1).frequency, 50);
}
END_TEST

START_TEST(tenacity_gives_the_time_limits_of_redis)
{
    ck_assert_uint_eq(eviction_time_limit(0), 0);
    ck_assert_uint_eq(eviction_time_limit(10), 500 * MICROSECOND);
    ck_assert_uint_eq(eviction_time_limit(20) / MICROSECOND, 2022);
    ck_assert_uint_eq(eviction_time_limit(99) / MINUTE, 2);
    ck_assert_uint_eq(eviction_time_limit(100), NEVER);
}
END_TEST

START_TEST(a_lowered_limit_is_worked_off_in_slices)
{
    store_range(0, 20000, NEVER);
    settings.eviction_tenacity = _i ? 100 : 10;
    limit(POLICY_ALLKEYS_LRU, 100 * KIBIBYTE, 0);
    size_t before = statistics().used_memory;
    ck_assert(store(20000, NEVER));
    ck_assert_uint_le(statistics().used_memory, before);
    ck_assert_uint_gt(statistics().keys, 19900);

    clock_cost = 100 * MICROSECOND;
    int slices = finish_work();
    ck_assert(_i ? slices == 1 : slices > 100);
    clock_cost = 0;
    ck_assert_uint_le(statistics().used_memory, settings.maxmemory);
    uint64_t exceeded = statistics().eviction_exceeded_time;
    ck_assert_uint_gt(exceeded, 0);
    now += SECOND;
    ck_assert_uint_eq(statistics().eviction_exceeded_time, exceeded);
}
END_TEST

START_TEST(a_reply_that_takes_too_long_to_make_room_for_fits_next_time)
{
    limit(POLICY_ALLKEYS_LRU, 2 * MEBIBYTE, 0);
    store_range(0, 20000, NEVER);
    clock_cost = 100 * MICROSECOND;
    ck_assert(!store_sized(-1, NO_FIELD, MEBIBYTE, NEVER));
    ck_assert_uint_le(statistics().used_memory, settings.maxmemory);
    ck_assert_uint_gt(statistics().keys, 10000);
    finish_work();
    ck_assert(store_sized(-1, NO_FIELD, MEBIBYTE, NEVER));
    ck_assert_uint_gt(statistics().keys, 4000);
}
END_TEST

START_TEST(dead_and_expired_keys_go_before_live_ones)
{
    limit(POLICY_ALLKEYS_LRU, 0, 3000);
    uint16_t live = scope;
    store_range(0, 1000, NEVER);
    now += SECOND;
    store_range(1000, 1000, now + SECOND);
    scope = tier_open_scope(tier);
    store_range(2000, 1000, NEVER);
    tier_close_scope(tier, scope);
    scope = live;
    now += SECOND;
    store_range(3000, 1900, NEVER);
    ck_assert_uint_eq(statistics().evicted_keys, 0);
    ck_assert_int_eq(count_held(0, 1000), 1000);
}
END_TEST

START_TEST(a_hot_hash_with_endless_fields_leaves_room_for_other_keys)
{
    limit(evicting[_i], MEBIBYTE, 0);
    int hits = 0;
    for (int field = 1; field <= 60000; field++) {
        request(-1, field);
        hits += request(field % 500, NO_FIELD) == HIT;
        hits += request(-1, 0) == HIT;
        REQUIRE(statistics().used_memory <= settings.maxmemory);
    }
    ck_assert_int_gt(hits, evicting[_i] == POLICY_ALLKEYS_RANDOM ? 100000 : 117000);
}
END_TEST

START_TEST(a_huge_hash_gives_way_although_one_field_stays_hot)
{
    limit(evicting[_i], MEBIBYTE, 0);
    store_fields(-1, 20000, NEVER);
    for (int i = 0; i < 60000; i++) {
        request(-1, 0);
        request(i % 3000, NO_FIELD);
    }
    ck_assert_int_gt(count_held(0, 3000), evicting[_i] == POLICY_ALLKEYS_RANDOM ? 2500 : 2900);
    ck_assert_int_eq(look_up(-1, 0), TIER_HIT);
}
END_TEST

Suite *test_suite(void)
{
    enum {
        ALL_KEYS_POLICIES = 4,
        LFU_ROWS = 11
    };
    Suite *suite = suite_create("tier eviction");
    TCase *tests = add_case(suite, "eviction");
    tcase_add_loop_test(tests, every_store_ends_within_maxmemory, 0, (int)COUNT_OF(evicting));
    tcase_add_loop_test(tests, with_no_candidate_nothing_is_wanted_until_there_is_room, 0,
                        (int)COUNT_OF(sparing));
    tcase_add_loop_test(tests, volatile_policies_spare_keys_without_a_deadline, 0,
                        (int)COUNT_OF(sparing));
    tcase_add_loop_test(tests, lru_keeps_the_recent_even_across_a_clock_wrap, 0, 2);
    tcase_add_loop_test(tests, lfu_keeps_the_frequent_through_a_scan, 0, 2);
    tcase_add_loop_test(tests, random_pays_no_heed_to_use, 0, 2);
    tcase_add_test(tests, volatile_ttl_evicts_the_nearest_deadlines);
    tcase_add_loop_test(tests, the_lfu_counter_follows_the_table_in_redis_conf, 0, LFU_ROWS);
    tcase_add_test(tests, the_lfu_counter_loses_one_each_decay_period);
    tcase_add_test(tests, tenacity_gives_the_time_limits_of_redis);
    tcase_add_loop_test(tests, a_lowered_limit_is_worked_off_in_slices, 0, 2);
    tcase_add_test(tests, a_reply_that_takes_too_long_to_make_room_for_fits_next_time);
    tcase_add_test(tests, dead_and_expired_keys_go_before_live_ones);
    tcase_add_loop_test(tests, a_hot_hash_with_endless_fields_leaves_room_for_other_keys, 0,
                        ALL_KEYS_POLICIES);
    tcase_add_loop_test(tests, a_huge_hash_gives_way_although_one_field_stays_hot, 0,
                        ALL_KEYS_POLICIES);
    return suite;
}
