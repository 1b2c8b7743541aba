#include <stdio.h>

#include "hearth/base/clock.h"
#include "hearth/base/hash.h"
#include "hearth/base/random.h"
#include "hearth/proxy/core/hotkeys.h"
#include "suite.h"

static struct hotkeys *hotkeys;
static uint64_t now;
static struct hotkey ranking[2 * HOTKEYS_CAPACITY];

static void set_up(void)
{
    hash_seed(1);
    hotkeys = hotkeys_create(1);
    now = 1000 * SECOND;
}

static void tear_down(void)
{
    hotkeys_destroy(hotkeys);
}

static void request(const char *key, uint64_t pause)
{
    now += pause;
    hotkeys_note(hotkeys, slice_of(key), hash_bytes(slice_of(key)), now);
}

static size_t rank(void)
{
    return hotkeys_rank(ranking, hotkeys_read(hotkeys, now, ranking));
}

static void expect(size_t place, const char *key, double rate, double tolerance)
{
    ck_assert_str_eq(ranking[place].name, key);
    ck_assert_double_eq_tol(ranking[place].rate, rate, rate * tolerance);
}

START_TEST(light_traffic_is_counted_exactly)
{
    for (int i = 0; i < 100; i++)
        request(i < 99 ? "often" : "once", 0);
    ck_assert_uint_eq(rank(), 2);
    expect(0, "often", 99 * ranking[1].rate, 1e-6);
}
END_TEST

START_TEST(a_steady_rate_is_measured_whatever_its_rhythm)
{
    for (int i = 0; i < 4000000; i++)
        request(i % 4 ? "three" : "one", 10 * MICROSECOND);
    ck_assert_uint_eq(rank(), 2);
    expect(0, "three", 75000, 0.04);
    expect(1, "one", 25000, 0.04);
}
END_TEST

START_TEST(a_flood_of_cold_keys_hides_no_hot_one)
{
    struct random random = {2};
    for (int i = 0; i < 1500000; i++) {
        char key[32];
        snprintf(key, sizeof key, "cold:%d", i);
        request(random_below(&random, 100) ? key : "hot", 20 * MICROSECOND);
    }
    rank();
    expect(0, "hot", 500, 0.2);
    ck_assert_double_lt(ranking[1].rate, 50);
}
END_TEST

START_TEST(a_key_that_a_burst_names_once_counts_once)
{
    for (int i = 0; i < 500000; i++) {
        char key[32];
        snprintf(key, sizeof key, "cold:%d", i);
        request(key, MICROSECOND);
    }
    now += SECOND;
    for (int i = 0; i < 10; i++)
        request("warm", 0);
    rank();
    ck_assert_str_eq(ranking[0].name, "warm");
    ck_assert_double_lt(ranking[1].rate, ranking[0].rate / 9);
}
END_TEST

START_TEST(few_requests_are_sampled_under_load)
{
    size_t samples = 0;
    for (int i = 0; i < 2000000; i++) {
        samples += hotkeys->countdown == 1;
        request("key", 500);
    }
    ck_assert_uint_lt(samples, 20000);
}
END_TEST

START_TEST(counting_is_exact_again_once_the_load_has_passed)
{
    for (int i = 0; i < 1000000; i++)
        request("storm", 100);
    request("calm", 120 * SECOND);
    request("calm", 0);
    request("lone", 0);
    ck_assert_uint_eq(rank(), 2);
    expect(0, "calm", 2 * ranking[1].rate, 1e-6);
}
END_TEST

START_TEST(rates_fade_without_further_requests)
{
    request("key", 0);
    ck_assert_uint_eq(rank(), 1);
    now += 60 * SECOND;
    ck_assert_uint_eq(rank(), 0);
}
END_TEST

START_TEST(long_names_are_cut_but_counted_apart)
{
    char key[1001] = "";
    memset(key, 'a', 1000);
    request(key, 0);
    key[999] = 'b';
    request(key, 0);
    ck_assert_uint_eq(rank(), 2);
    ck_assert_uint_eq(ranking[0].length, 1000);
    ck_assert_mem_eq(ranking[0].name, key, HOTKEYS_NAME_LIMIT);
}
END_TEST

START_TEST(ranking_adds_up_workers)
{
    struct hotkey keys[] = {{1, 3, 1, "a"}, {2, 4, 1, "b"}, {1, 2, 1, "a"}};
    memcpy(ranking, keys, sizeof keys);
    ck_assert_uint_eq(hotkeys_rank(ranking, 3), 2);
    expect(0, "a", 5, 1e-9);
    expect(1, "b", 4, 1e-9);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("hotkeys");
    TCase *tests = tcase_create("hotkeys");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, light_traffic_is_counted_exactly);
    tcase_add_test(tests, a_steady_rate_is_measured_whatever_its_rhythm);
    tcase_add_test(tests, a_flood_of_cold_keys_hides_no_hot_one);
    tcase_add_test(tests, a_key_that_a_burst_names_once_counts_once);
    tcase_add_test(tests, few_requests_are_sampled_under_load);
    tcase_add_test(tests, counting_is_exact_again_once_the_load_has_passed);
    tcase_add_test(tests, rates_fade_without_further_requests);
    tcase_add_test(tests, long_names_are_cut_but_counted_apart);
    tcase_add_test(tests, ranking_adds_up_workers);
    suite_add_tcase(suite, tests);
    return suite;
}
