/* Reclaiming what nobody reads: the sweep, its budgets, and freeing in the background. */
#include "tier_fixture.h"

static void use_method(enum expire_method method)
{
    settings.expire_method = method;
    tier_configure(tier, &settings);
}

static void use_max_age(uint64_t max_age)
{
    settings.max_age = max_age;
    tier_configure(tier, &settings);
}

static void store_few_short_among_many_long(void)
{
    store_range(0, 50000, now + DAY);
    store_range(50000, 5000, now + 50 * MILLISECOND);
}

START_TEST(by_deadline_few_short_ttls_among_many_go_within_two_ticks)
{
    store_few_short_among_many_long();
    clock_cost = 20 * MICROSECOND;
    run_ticks(2);
    ck_assert_uint_eq(statistics().expired_keys, 5000);
    ck_assert_uint_eq(statistics().keys, 50000);
}
END_TEST

START_TEST(by_sample_few_short_ttls_among_many_linger)
{
    use_method(EXPIRE_BY_SAMPLE);
    store_few_short_among_many_long();
    run_ticks(50);
    ck_assert_uint_gt(statistics().expired_keys, 50);
    ck_assert_uint_lt(statistics().expired_keys, 500);
}
END_TEST

START_TEST(by_sample_more_effort_leaves_fewer_expired_keys)
{
    settings.expire_effort = _i ? 10 : 1;
    use_method(EXPIRE_BY_SAMPLE);
    store_range(0, 5000, now + DAY);
    store_range(5000, 20000, now + MILLISECOND);
    run_ticks(5);
    size_t lingering = statistics().keys - 5000;
    ck_assert_int_eq(count_held(0, 5000), 5000);
    ck_assert_uint_lt(lingering, _i ? 500 : 2500);
    ck_assert_uint_gt(lingering, _i ? 0 : 500);
}
END_TEST

START_TEST(a_slow_cycle_spends_its_budget_in_slices)
{
    settings.expire_effort = _i ? 10 : 1;
    use_method(EXPIRE_BY_DEADLINE);
    store_range(0, 30000, now + 1);
    clock_cost = 100 * MICROSECOND;
    tier_sweep(tier, HZ);
    ck_assert_uint_eq(statistics().sweep_time, MILLISECOND);
    finish_work();
    ck_assert_uint_eq(statistics().sweep_time, (_i ? 43 : 25) * MILLISECOND);
    ck_assert_uint_eq(statistics().expired_time_cap_reached_count, 1);
}
END_TEST

START_TEST(fast_cycles_carry_on_with_a_rest_between_them)
{
    store_range(0, 30000, now + 1);
    clock_cost = 100 * MICROSECOND;
    run_ticks(1);
    tier_reset_statistics(tier);
    tier_work(tier);
    tier_work(tier);
    ck_assert_uint_eq(statistics().sweep_time, MILLISECOND);
    ck_assert_uint_gt(statistics().expired_keys, 0);
    now += MILLISECOND;
    tier_work(tier);
    ck_assert_uint_eq(statistics().sweep_time, 2 * MILLISECOND);
}
END_TEST

START_TEST(with_nothing_to_do_work_does_not_read_the_clock)
{
    store_range(0, 100, now + DAY);
    run_ticks(1);
    clock_cost = 1;
    uint64_t before = now;
    ck_assert(!tier_work(tier));
    ck_assert_uint_eq(now, before);
}
END_TEST

START_TEST(old_keys_go_soon_after_max_age)
{
    size_t empty = statistics().used_memory;
    use_max_age(4 * SECOND);
    store_range(0, 10000, NEVER);
    run_ticks(39);
    ck_assert_uint_eq(statistics().keys, 10000);
    run_ticks(12);
    ck_assert_uint_eq(statistics().dropped_max_age, 10000);
    ck_assert_uint_eq(statistics().used_memory, empty);
}
END_TEST

START_TEST(old_fields_go_although_their_key_is_young)
{
    int fields = _i ? 10000 : 10;
    use_max_age(4 * SECOND);
    store_fields(1, fields, NEVER);
    run_ticks(30);
    store_sized(1, fields, 10, NEVER);
    run_ticks(35);
    ck_assert_uint_eq(statistics().dropped_max_age, (size_t)fields);
    ck_assert_int_eq(look_up(1, fields), TIER_HIT);
}
END_TEST

START_TEST(a_closed_scope_is_reclaimed_beside_a_live_one)
{
    store_range(0, 10000, NEVER);
    size_t live = statistics().used_memory;
    int dead = _i ? 10000 : 10;
    scope = tier_open_scope(tier);
    for (int key = 0; key < dead; key++)
        store_sized(key, NO_FIELD, 100000 / (size_t)dead * 10, now + SECOND / 2);
    tier_close_scope(tier, scope);
    run_ticks(HZ + 1);
    ck_assert_uint_lt(statistics().used_memory, live + live / 10);
    ck_assert_int_eq(count_held(0, 10000), 10000);
    ck_assert_uint_eq(statistics().expired_keys, 0);
}
END_TEST

START_TEST(without_lazyfree_large_things_are_freed_in_slices)
{
    size_t empty = statistics().used_memory;
    if (_i) {
        store_range(0, 20000, now + DAY);
        tier_close_scope(tier, scope);
    } else {
        store_fields(1, 20000, NEVER);
        forget(1);
    }
    ck_assert_uint_eq(statistics().keys, 0);
    ck_assert_uint_gt(statistics().used_memory, 20000 * REPLY_SIZE);
    clock_cost = 100 * MICROSECOND;
    ck_assert_int_gt(finish_work(), 50);
    ck_assert_uint_eq(statistics().used_memory, empty);
    ck_assert_uint_eq(lazyfree_pending(), 0);
}
END_TEST

/* Returns how many objects the background thread has freed since the last call. */
static uint64_t freed_lazily(void)
{
    static uint64_t previous;
    finish_work();
    lazyfree_stop();
    ck_assert_uint_eq(lazyfree_pending(), 0);
    uint64_t count = lazyfree_completed() - previous;
    previous += count;
    return count;
}

START_TEST(each_lazyfree_setting_covers_its_own_cause)
{
    settings.lazy_expire = _i;
    settings.lazy_eviction = !_i;
    limit(POLICY_ALLKEYS_LRU, MEBIBYTE, 0);
    freed_lazily();
    store_sized(1, NO_FIELD, 500000, now + 1);
    store_fields(2, 1000, now + 1);
    store(3, now + 1);
    run_ticks(1);
    ck_assert_uint_eq(freed_lazily(), settings.lazy_expire ? 2 : 0);

    store_sized(1, NO_FIELD, 600000, NEVER);
    store_sized(2, NO_FIELD, 600000, NEVER);
    ck_assert_uint_eq(statistics().evicted_keys, 1);
    ck_assert_uint_eq(freed_lazily(), settings.lazy_eviction ? 1 : 0);
}
END_TEST

START_TEST(with_lazyfree_a_dropped_tier_is_gone_at_once)
{
    settings.lazy_eviction = true;
    tier_configure(tier, &settings);
    size_t empty = statistics().used_memory;
    freed_lazily();
    store_range(0, 20000, NEVER);
    store_fields(1, 1000, NEVER);
    tier_close_scope(tier, scope);
    ck_assert_uint_eq(statistics().used_memory, empty);
    ck_assert_uint_eq(freed_lazily(), 1);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tier sweep");
    TCase *tests = add_case(suite, "sweep");
    tcase_add_test(tests, by_deadline_few_short_ttls_among_many_go_within_two_ticks);
    tcase_add_test(tests, by_sample_few_short_ttls_among_many_linger);
    tcase_add_loop_test(tests, by_sample_more_effort_leaves_fewer_expired_keys, 0, 2);
    tcase_add_loop_test(tests, a_slow_cycle_spends_its_budget_in_slices, 0, 2);
    tcase_add_test(tests, fast_cycles_carry_on_with_a_rest_between_them);
    tcase_add_test(tests, with_nothing_to_do_work_does_not_read_the_clock);
    tcase_add_test(tests, old_keys_go_soon_after_max_age);
    tcase_add_loop_test(tests, old_fields_go_although_their_key_is_young, 0, 2);
    tcase_add_loop_test(tests, a_closed_scope_is_reclaimed_beside_a_live_one, 0, 2);
    tcase_add_loop_test(tests, without_lazyfree_large_things_are_freed_in_slices, 0, 2);
    tcase_add_loop_test(tests, each_lazyfree_setting_covers_its_own_cause, 0, 2);
    tcase_add_test(tests, with_lazyfree_a_dropped_tier_is_gone_at_once);
    return suite;
}
