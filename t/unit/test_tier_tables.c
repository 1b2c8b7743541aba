/* The tier's containers, each on its own. */
#include "hearth/tier/expires.h"
#include "hearth/tier/reclaim.h"
#include "hearth/tier/scopes.h"
#include "tier_fixture.h"

enum {
    COUNT = 5000
};

static struct entry *insert(struct table *table, int key)
{
    const struct tier_query *query = ask(key, NO_FIELD);
    struct entry *entry = entry_create(query->key, 1, SLICE("reply"), 0);
    entry->accessed = (uint32_t)key;
    table_insert(table, entry, query->hash);
    return entry;
}

static struct entry *find(const struct table *table, int key)
{
    const struct tier_query *query = ask(key, NO_FIELD);
    return table_find(table, query->hash, query->key, 1);
}

static void erase(struct table *table, int key)
{
    struct entry *entry = find(table, key);
    REQUIRE(entry && entry->accessed == (uint32_t)key);
    table_remove(table, entry, hash_bytes(entry_name(entry)));
    free(entry);
}

START_TEST(an_array_keeps_its_elements_and_gives_its_memory_back)
{
    struct array array = {0};
    for (size_t i = 0; i < COUNT; i++)
        *(size_t *)array_push(&array, sizeof i) = i;
    ck_assert_uint_ge(array.memory, COUNT * sizeof(size_t));
    ck_assert_uint_le(array.memory, COUNT * sizeof(size_t) + ARRAY_PAGE);
    for (size_t i = COUNT; i-- > 0;) {
        REQUIRE(*(size_t *)array_at(&array, i, sizeof i) == i);
        array_pop(&array, sizeof i);
    }
    ck_assert_uint_eq(array.memory, 0);
}
END_TEST

START_TEST(names_that_differ_in_any_one_byte_are_told_apart)
{
    char name[40] = {0};
    for (size_t length = 0; length < sizeof name; length++) {
        struct entry *entry = entry_create((struct slice){name, length}, 0, SLICE(""), 0);
        REQUIRE(entry_is_named(entry, (struct slice){name, length}));
        REQUIRE(!entry_is_named(entry, (struct slice){name, length + 1}));
        for (size_t i = 0; i < length; i++) {
            name[i] = 1;
            REQUIRE(!entry_is_named(entry, (struct slice){name, length}));
            name[i] = 0;
        }
        free(entry);
    }
}
END_TEST

START_TEST(a_table_grows_and_shrinks_a_few_buckets_at_a_time)
{
    enum {
        MANY = 80000
    };
    struct table table = {0};
    for (int key = 0; key < MANY; key++) {
        size_t before = table.buckets.length;
        insert(&table, key);
        REQUIRE(table.buckets.length - before <= 2 && table.buckets.length >= table.count);
    }
    for (int key = 0; key < MANY; key++) {
        size_t before = table.buckets.length;
        erase(&table, key);
        REQUIRE(before - table.buckets.length <= 4 && !find(&table, key));
    }
    ck_assert_uint_eq(table_memory(&table), 0);
}
END_TEST

START_TEST(a_scan_misses_nothing_while_the_table_changes)
{
    enum {
        STAYING = 300
    };
    struct table table = {0};
    bool growing = _i;
    int count = growing ? STAYING : COUNT;
    for (int key = 0; key < count; key++)
        insert(&table, key);
    bool seen[COUNT] = {0};
    uint64_t cursor = 0;
    do {
        for (const struct entry *entry = table_scan(&table, &cursor); entry; entry = entry->next)
            seen[entry->accessed] = true;
        if (growing && count < COUNT)
            insert(&table, count++);
        else if (!growing && count > STAYING)
            erase(&table, --count);
    } while (cursor);
    for (int key = 0; key < STAYING; key++)
        REQUIRE(seen[key]);
    while (count > 0)
        erase(&table, --count);
}
END_TEST

START_TEST(expires_come_out_in_order_after_moves_and_removals)
{
    static struct entry *keys[COUNT];
    struct expires expires = {0};
    struct random random = {1};
    for (size_t i = 0; i < COUNT; i++) {
        keys[i] = entry_create(SLICE("key"), 0, SLICE(""), 0);
        expires_set(&expires, keys[i], random_below(&random, 1000));
    }
    for (size_t i = 0; i < COUNT; i++) {
        keys[i]->accessed = (uint32_t)random_below(&random, 1000);
        expires_set(&expires, keys[i], i % 2 ? keys[i]->accessed : NEVER);
    }
    ck_assert_uint_eq(expires_count(&expires), COUNT / 2);
    for (uint64_t previous = 0; expires_count(&expires);) {
        struct expiry first = *expires_at(&expires, 0);
        REQUIRE(first.deadline >= previous && first.deadline == first.key->accessed);
        previous = first.deadline;
        expires_set(&expires, first.key, NEVER);
    }
    for (size_t i = 0; i < COUNT; i++) {
        REQUIRE(expires_deadline(&expires, keys[i]) == NEVER);
        free(keys[i]);
    }
}
END_TEST

START_TEST(a_scope_number_comes_back_only_after_its_last_key)
{
    struct scopes scopes = {0};
    for (int i = 0; i < UINT16_MAX; i++)
        REQUIRE(scopes_open(&scopes) != 0);
    ck_assert_uint_eq(scopes_open(&scopes), 0);

    scopes_add_key(&scopes, 9);
    ck_assert_uint_eq(scopes_close(&scopes, 9), 1);
    ck_assert_uint_eq(scopes_close(&scopes, 9), 0);
    ck_assert_uint_eq(scopes_open(&scopes), 0);
    scopes_remove_key(&scopes, 9, false);
    ck_assert_uint_eq(scopes_open(&scopes), 9);
    scopes_free(&scopes);
}
END_TEST

START_TEST(reclaim_accounts_for_a_table_until_the_last_byte)
{
    struct table table = {0};
    for (int key = 0; key < COUNT; key++)
        insert(&table, key);
    size_t memory = table_memory(&table);
    struct reclaim reclaim = {0};
    reclaim_add_table(&reclaim, &table, 0, false);
    ck_assert_uint_eq(reclaim.memory, memory);
    ck_assert_uint_eq(table.count, 0);
    reclaim_finish(&reclaim);
    ck_assert_uint_eq(reclaim.memory, 0);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("tier tables");
    TCase *tests = add_case(suite, "tables");
    tcase_add_test(tests, an_array_keeps_its_elements_and_gives_its_memory_back);
    tcase_add_test(tests, names_that_differ_in_any_one_byte_are_told_apart);
    tcase_add_test(tests, a_table_grows_and_shrinks_a_few_buckets_at_a_time);
    tcase_add_loop_test(tests, a_scan_misses_nothing_while_the_table_changes, 0, 2);
    tcase_add_test(tests, expires_come_out_in_order_after_moves_and_removals);
    tcase_add_test(tests, a_scope_number_comes_back_only_after_its_last_key);
    tcase_add_test(tests, reclaim_accounts_for_a_table_until_the_last_byte);
    return suite;
}
