/* Storing, finding and dropping replies. */
#include "tier_fixture.h"

static bool serves(const struct tier_query *query, struct slice reply)
{
    struct tier_hit hit;
    return tier_lookup(tier, query, now, &hit) == TIER_HIT && slice_equal(hit.reply, reply);
}

START_TEST(replies_differ_by_scope_command_and_arguments)
{
    struct tier_query queries[] = {*ask(1, NO_FIELD), *ask(1, NO_FIELD), *ask(1, NO_FIELD),
                                   *ask(1, NO_FIELD), *ask(1, NO_FIELD)};
    queries[1].scope = tier_open_scope(tier);
    queries[2].command = queries[3].command = queries[4].command = HGET;
    queries[3].arguments = SLICE("a\0b");
    queries[4].arguments = SLICE("a\0c");
    static const char *const replies[] = {"zero", "one", "two", "three", ""};
    for (size_t i = 0; i < COUNT_OF(queries); i++) {
        ck_assert(!serves(&queries[i], slice_of(replies[i])));
        ck_assert(tier_store(tier, &queries[i], slice_of(replies[i]), NEVER, now));
    }
    for (size_t i = 0; i < COUNT_OF(queries); i++)
        ck_assert(serves(&queries[i], slice_of(replies[i])));
    ck_assert_uint_eq(statistics().keys, 2);

    ck_assert(forget(1));
    ck_assert(!forget(1));
    for (size_t i = 0; i < COUNT_OF(queries); i++)
        ck_assert(!serves(&queries[i], slice_of(replies[i])));
}
END_TEST

START_TEST(a_name_too_long_to_keep_is_declined)
{
    static char name[70000];
    struct tier_query query = {.key = {name, sizeof name}, .scope = scope};
    query.hash = hash_bytes(query.key);
    ck_assert(!tier_wants(tier, &query, now));
    ck_assert(!tier_store(tier, &query, SLICE("reply"), NEVER, now));
    query.key = SLICE("");
    query.hash = hash_bytes(query.key);
    ck_assert(tier_store(tier, &query, SLICE("reply"), NEVER, now));
    ck_assert(serves(&query, SLICE("reply")));
}
END_TEST

START_TEST(a_reply_is_served_until_just_before_its_deadline)
{
    uint64_t deadline = now + (_i ? DAY * 365 * 100 : 1500);
    ck_assert(!store(1, now));
    ck_assert(store(1, deadline));
    ck_assert_uint_eq(inspect(1).deadline, deadline);
    now = deadline - 1;
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_HIT);
    now = deadline;
    ck_assert_int_eq(count_held(1, 1), 0);
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_EXPIRED);
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_ABSENT);
    ck_assert_uint_eq(statistics().expired_keys, 1);
}
END_TEST

START_TEST(a_key_keeps_its_earliest_deadline_in_each_scope)
{
    uint16_t first = scope;
    store(1, now + SECOND);
    store_sized(1, 0, 10, now + 5 * SECOND);
    store_sized(1, 1, 10, NEVER);
    scope = tier_open_scope(tier);
    store(1, now + 3 * SECOND);
    ck_assert_uint_eq(statistics().keys_with_deadline, 2);
    ck_assert_uint_eq(statistics().average_ttl, 2 * SECOND);

    now += SECOND;
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_HIT);
    scope = first;
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_EXPIRED);
}
END_TEST

START_TEST(each_reply_has_its_own_age)
{
    settings.max_age = SECOND;
    tier_configure(tier, &settings);
    store(1, NEVER);
    now += 600 * MILLISECOND;
    store_sized(1, 0, 10, NEVER);
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_HIT);
    now += 400 * MILLISECOND;
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_TOO_OLD);
    ck_assert_int_eq(look_up(1, 0), TIER_HIT);

    settings.max_age = 400 * MILLISECOND;
    tier_configure(tier, &settings);
    ck_assert_int_eq(look_up(1, 0), TIER_TOO_OLD);
    ck_assert_uint_eq(statistics().dropped_max_age, 2);
}
END_TEST

START_TEST(no_span_of_time_brings_an_old_reply_back)
{
    for (int bits = 31; bits < 63; bits++) {
        settings.max_age = 0;
        tier_configure(tier, &settings);
        uint64_t stored = now;
        store(1, NEVER);
        now += UINT64_C(1) << bits;
        struct tier_hit hit;
        ck_assert_int_eq(tier_lookup(tier, ask(1, NO_FIELD), now, &hit), TIER_HIT);
        ck_assert(hit.stored_by >= stored && hit.stored_by <= stored + 2 * MILLISECOND);

        settings.max_age = SECOND;
        tier_configure(tier, &settings);
        ck_assert_int_eq(look_up(1, NO_FIELD), TIER_TOO_OLD);
    }
}
END_TEST

START_TEST(a_peek_changes_nothing_until_its_note_is_applied)
{
    tier_store(tier, ask(1, NO_FIELD), SLICE("reply"), NEVER, now);
    now += 10 * SECOND;
    struct tier_hit hit;
    struct tier_note note;
    struct tier_key_report report;
    ck_assert_int_eq(tier_peek(tier, ask(1, NO_FIELD), now, &hit, &note), TIER_HIT);
    ck_assert(slice_equal(hit.reply, SLICE("reply")));
    ck_assert(tier_inspect(tier, ask(1, NO_FIELD)->key, now, &report));
    ck_assert_uint_gt(report.idle_time, 9 * SECOND);

    tier_apply_note(tier, &note, now);
    ck_assert(tier_inspect(tier, ask(1, NO_FIELD)->key, now, &report));
    ck_assert_uint_eq(report.idle_time, 0);
    forget(1);
    tier_apply_note(tier, &note, now);
    ck_assert_uint_eq(statistics().keys, 0);
}
END_TEST

START_TEST(a_closed_scope_serves_stores_and_counts_nothing)
{
    store(0, NEVER);
    scope = tier_open_scope(tier);
    store_range(1, 100, now + SECOND);
    ck_assert_uint_eq(tier_close_scope(tier, scope), 100);
    ck_assert_uint_eq(statistics().keys, 1);
    ck_assert_uint_eq(statistics().keys_with_deadline, 0);
    ck_assert_int_eq(count_held(1, 100), 0);
    ck_assert_int_eq(look_up(1, NO_FIELD), TIER_ABSENT);
    ck_assert(!store(1, NEVER));
    ck_assert(!forget(2));
}
END_TEST

START_TEST(scopes_never_run_out_or_inherit_a_reply)
{
    store(0, NEVER);
    for (int round = 0; round < 70000; round++) {
        scope = tier_open_scope(tier);
        REQUIRE(scope != TIER_NO_SCOPE && look_up(1, NO_FIELD) == TIER_ABSENT && store(1, NEVER));
        tier_close_scope(tier, scope);
        if (round % 10 == 0)
            finish_work();
    }
    ck_assert_uint_lt(statistics().used_memory, 8 * KIBIBYTE);
}
END_TEST

START_TEST(a_purge_drops_every_match_over_several_calls)
{
    store_range(0, 20000, NEVER);
    uint64_t cursor = 0;
    size_t dropped = 0;
    int calls = 0;
    do {
        dropped += tier_purge(tier, SLICE("key:*[1-9]"), &cursor);
        calls++;
    } while (cursor);
    ck_assert_uint_eq(dropped, 18000);
    ck_assert_int_eq(count_held(0, 20000), 2000);
    ck_assert_int_gt(calls, 10);
}
END_TEST

START_TEST(inspecting_is_not_an_access)
{
    store_fields(1, 10, NEVER);
    now += 10 * SECOND;
    ck_assert_uint_gt(inspect(1).memory, 10 * REPLY_SIZE);
    ck_assert_uint_eq((inspect(1).idle_time + 2 * MILLISECOND) / SECOND, 10);
    look_up(1, 3);
    ck_assert_uint_eq(inspect(1).idle_time, 0);
}
END_TEST

START_TEST(a_small_entry_stays_small)
{
    enum {
        COUNT = 200000,
        KEY_AND_VALUE = 116
    };
    size_t allowed = _i ? 80 : 64;
    ck_assert_uint_lt(statistics().used_memory, 2 * KIBIBYTE);
    limit(POLICY_ADAPTIVE, COUNT * (KEY_AND_VALUE + allowed), 0);
    store_range(0, COUNT, _i ? now + DAY : NEVER);
    /* Only jemalloc has a 160-byte size class with no header of its own. */
    bool exact = strcmp(memory_allocator_name(), "jemalloc") == 0;
    ck_assert_uint_ge(statistics().keys, exact ? COUNT : COUNT * 9 / 10);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tier");
    TCase *tests = add_case(suite, "replies");
    tcase_add_test(tests, replies_differ_by_scope_command_and_arguments);
    tcase_add_test(tests, a_name_too_long_to_keep_is_declined);
    tcase_add_loop_test(tests, a_reply_is_served_until_just_before_its_deadline, 0, 2);
    tcase_add_test(tests, a_key_keeps_its_earliest_deadline_in_each_scope);
    tcase_add_test(tests, each_reply_has_its_own_age);
    tcase_add_test(tests, no_span_of_time_brings_an_old_reply_back);
    tcase_add_test(tests, a_peek_changes_nothing_until_its_note_is_applied);
    tcase_add_test(tests, a_closed_scope_serves_stores_and_counts_nothing);
    tcase_add_test(tests, scopes_never_run_out_or_inherit_a_reply);
    tcase_add_test(tests, a_purge_drops_every_match_over_several_calls);
    tcase_add_test(tests, inspecting_is_not_an_access);
    tcase_add_loop_test(tests, a_small_entry_stays_small, 0, 2);
    return suite;
}
