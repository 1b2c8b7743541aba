/* What the adaptive policy keeps, and what it thinks worth a fill. */
#include "tier_fixture.h"

enum {
    CAPACITY = 1000,
    COLD = 1000000
};

struct tally {
    int counts[FORWARDED + 1];
};

static struct tally read_in_order(int first, int count, int passes)
{
    struct tally tally = {0};
    for (int i = 0; i < count * passes; i++)
        tally.counts[request(first + i % count, NO_FIELD)]++;
    return tally;
}

static struct tally read_at_random(int first, int count, int reads)
{
    static struct random random = {1};
    struct tally tally = {0};
    for (int i = 0; i < reads; i++)
        tally.counts[request(first + (int)random_below(&random, (uint64_t)count), NO_FIELD)]++;
    return tally;
}

static int reads_until_hit(int key)
{
    int reads = 1;
    while (request(key, NO_FIELD) != HIT)
        REQUIRE(++reads < 100);
    return reads;
}

START_TEST(while_there_is_room_the_second_read_is_a_hit)
{
    limit(POLICY_ADAPTIVE, MEBIBYTE, 0);
    int key = 0;
    for (; statistics().evicted_keys == 0; key++)
        REQUIRE(request(key, NO_FIELD) == FILLED);
    ck_assert_int_gt(key, 5000);
    ck_assert_int_ge(count_held(0, key), key - 50);
}
END_TEST

START_TEST(room_that_comes_free_is_filled_again)
{
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    read_in_order(0, 20 * CAPACITY, 1);
    if (_i) {
        tier_close_scope(tier, scope);
        scope = tier_open_scope(tier);
    } else {
        limit(POLICY_ADAPTIVE, 0, 2 * CAPACITY);
    }
    ck_assert_int_eq(read_in_order(COLD, CAPACITY, 2).counts[HIT], CAPACITY);
}
END_TEST

START_TEST(a_hot_set_outlasts_a_long_scan)
{
    enum {
        HOT = 500
    };
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    read_in_order(0, HOT, 5);
    read_in_order(COLD, 20 * CAPACITY, 1);
    ck_assert_int_ge(count_held(0, HOT), HOT * 98 / 100);
}
END_TEST

START_TEST(keys_read_in_a_burst_outlast_a_scan)
{
    enum {
        HOT = 100
    };
    limit(POLICY_ADAPTIVE, 0, 5 * CAPACITY);
    read_in_order(COLD, 5 * CAPACITY - HOT, 1);
    for (int key = 0; key < HOT; key++)
        read_in_order(key, 1, 10);
    read_in_order(2 * COLD, 50 * CAPACITY, 1);
    ck_assert_int_ge(count_held(0, HOT), HOT * 95 / 100);
}
END_TEST

START_TEST(a_loop_too_long_for_the_tier_still_hits)
{
    int length = (_i ? 10 : 2) * CAPACITY;
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    read_in_order(0, length, 3);
    ck_assert_int_gt(read_in_order(0, length, 10).counts[HIT], 10 * CAPACITY * 8 / 10);
}
END_TEST

START_TEST(cold_traffic_is_hardly_ever_filled)
{
    limit(POLICY_ADAPTIVE, 4 * MEBIBYTE, 0);
    read_at_random(0, COLD, 100000);
    ck_assert_int_lt(read_at_random(0, COLD, 400000).counts[FILLED], 400000 * 3 / 100);
    ck_assert_uint_le(statistics().used_memory, settings.maxmemory);
}
END_TEST

START_TEST(after_cold_traffic_a_new_hot_key_is_served_by_its_third_read)
{
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    read_in_order(COLD, 50 * CAPACITY, 1);
    for (int key = 0; key < 100; key++)
        REQUIRE(reads_until_hit(key) <= 3);
}
END_TEST

START_TEST(a_probe_does_not_make_a_cold_key_look_hot)
{
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    read_in_order(COLD, 50 * CAPACITY, 1);
    int fills = 0;
    for (int key = 0; key < 1000; key++) {
        struct tier_query probe = *ask(key, NO_FIELD);
        struct tier_hit hit;
        probe.is_probe = true;
        tier_lookup(tier, &probe, now, &hit);
        fills += request(key, NO_FIELD) == FILLED;
    }
    ck_assert_int_lt(fills, 30);
}
END_TEST

START_TEST(a_new_working_set_replaces_the_old)
{
    limit(POLICY_ADAPTIVE, 0, CAPACITY);
    if (_i)
        read_at_random(COLD, CAPACITY, 100 * CAPACITY);
    else
        read_in_order(COLD, 100 * CAPACITY, 1);
    read_at_random(0, CAPACITY * 8 / 10, 15 * CAPACITY);
    ck_assert_int_gt(read_at_random(0, CAPACITY * 8 / 10, 1000).counts[HIT], 950);
}
END_TEST

START_TEST(a_key_written_after_every_read_stops_being_filled)
{
    limit(POLICY_ADAPTIVE, 0, 0);
    int fills = 0;
    for (int round = 0; round < 1000; round++) {
        fills += request(1, NO_FIELD) == FILLED;
        forget(1);
    }
    ck_assert_int_eq(fills, 2);
    ck_assert_int_le(reads_until_hit(1), 3);
    /* Having been read from the tier, it is in good standing again. */
    for (int round = 0; round < 10; round++) {
        forget(1);
        ck_assert_int_eq(reads_until_hit(1), 2);
    }
}
END_TEST

START_TEST(a_key_whose_fills_come_to_nothing_is_seldom_filled)
{
    limit(POLICY_ADAPTIVE, MEBIBYTE, 0);
    int fills = 0;
    for (int round = 0; round < 1000; round++) {
        look_up(1, NO_FIELD);
        if (tier_wants(tier, ask(1, NO_FIELD), now)) {
            tier_note_wasted_fill(tier, ask(1, NO_FIELD)->hash);
            fills++;
        }
    }
    ck_assert_int_lt(fills, 260);
    ck_assert_int_le(reads_until_hit(1), 5);
}
END_TEST

START_TEST(other_policies_fill_whatever_is_rewritten)
{
    for (int round = 0; round < 10; round++) {
        ck_assert_int_eq(request(1, NO_FIELD), FILLED);
        forget(1);
    }
}
END_TEST

START_TEST(it_can_take_over_a_full_tier_and_hand_it_back)
{
    limit(POLICY_ALLKEYS_LFU, MEBIBYTE, 0);
    read_in_order(COLD, 10000, 1);
    size_t keys = statistics().keys;
    limit(POLICY_ADAPTIVE, MEBIBYTE, 0);
    read_in_order(0, 2000, 6);
    ck_assert_int_gt(count_held(0, 2000), 1900);
    ck_assert_uint_lt(statistics().keys, keys * 98 / 100);

    limit(POLICY_ALLKEYS_LFU, MEBIBYTE, 0);
    read_in_order(2 * COLD, 10000, 1);
    ck_assert_uint_gt(statistics().keys, keys * 99 / 100);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tier adaptive");
    TCase *tests = add_case(suite, "adaptive");
    tcase_add_test(tests, while_there_is_room_the_second_read_is_a_hit);
    tcase_add_loop_test(tests, room_that_comes_free_is_filled_again, 0, 2);
    tcase_add_test(tests, a_hot_set_outlasts_a_long_scan);
    tcase_add_test(tests, keys_read_in_a_burst_outlast_a_scan);
    tcase_add_loop_test(tests, a_loop_too_long_for_the_tier_still_hits, 0, 2);
    tcase_add_test(tests, cold_traffic_is_hardly_ever_filled);
    tcase_add_test(tests, after_cold_traffic_a_new_hot_key_is_served_by_its_third_read);
    tcase_add_test(tests, a_probe_does_not_make_a_cold_key_look_hot);
    tcase_add_loop_test(tests, a_new_working_set_replaces_the_old, 0, 2);
    tcase_add_test(tests, a_key_written_after_every_read_stops_being_filled);
    tcase_add_test(tests, a_key_whose_fills_come_to_nothing_is_seldom_filled);
    tcase_add_test(tests, other_policies_fill_whatever_is_rewritten);
    tcase_add_test(tests, it_can_take_over_a_full_tier_and_hand_it_back);
    return suite;
}
