#include "hearth/base/memory.h"
#include "hearth/resp/slot.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/silent_changes.h"
#include "suite.h"

static struct resp_request request;
static struct catalog catalog;

static void clean_up(void)
{
    resp_request_free(&request);
    catalog_free(&catalog);
}

static const struct command *find(const char *line)
{
    struct buffer input = {0};
    buffer_printf(&input, "%s\n", line);
    ck_assert_int_eq(resp_parse(&(struct resp_parser){0}, buffer_slice(&input),
                                &(struct resp_limits){1000, false}, &request),
                     RESP_COMPLETE);
    buffer_free(&input);
    return catalog_find(&catalog, &request);
}

static void assert_keys(const char *line, const char *expected)
{
    struct key_walk walk = {.command = find(line), .request = &request};
    struct buffer keys = {0};
    for (size_t at; (at = command_next_key(&walk));)
        buffer_append(&keys, request.arguments[at]);
    ck_assert_msg(slice_equal(buffer_slice(&keys), slice_of(expected)), "%s has the keys %.*s",
                  line, SLICE_PRINT(buffer_slice(&keys)));
    buffer_free(&keys);
}

START_TEST(every_row_can_be_found_and_cached_ones_fit_a_byte)
{
    ck_assert_str_eq(command_table[0].name, "get");
    for (size_t row = 0; row < command_table_size; row++) {
        const struct command *command = &command_table[row];
        struct slice rest = slice_of(command->name);
        struct slice words[2] = {slice_split(&rest, '|')};
        words[1] = rest;
        ck_assert_ptr_eq(
            command_find(&(struct resp_request){.arguments = words, .count = rest.length ? 2 : 1}),
            command);
        ck_assert(!(command->flags & COMMAND_CACHED) ||
                  (row < UINT8_MAX && !(command->flags & COMMAND_CHANGES)));
    }
}
END_TEST

START_TEST(names_are_matched_as_redis_matches_them)
{
    ck_assert_str_eq(find("gEt k")->name, "get");
    ck_assert_str_eq(find("Client SetName x")->name, "client|setname");
    ck_assert_str_eq(find("CLIENT NOSUCH")->name, "client");
    ck_assert_int_eq(find("\"SELECT\\x00a\" 1")->role, ROLE_UNKNOWN_STATE);
    ck_assert_ptr_eq(find("client|setname x"), &command_unknown);
}
END_TEST

static const char *const keys_of[][2] = {
    {"GET a", "a"},
    {"GET", ""},
    {"PING a", ""},
    {"MSET a 1 b 2", "ab"},
    {"BLPOP a b 0", "ab"},
    {"BLPOP 0", ""},
    {"BITOP AND a b c", "abc"},
    {"OBJECT FREQ a", "a"},
    {"EVAL script 2 a b c", "ab"},
    {"EVAL script 0 a", ""},
    {"EVAL script 9 a", "a"},
    {"EVAL script -1 a", ""},
    {"ZUNIONSTORE a 2 b c WEIGHTS 1 2", "abc"},
    {"XREAD COUNT 1 STREAMS a b 0 0", "ab"},
    {"XREADGROUP GROUP streams streams STREAMS a >", "a"},
    {"SORT a", "a"},
    {"SORT a LIMIT 0 1 STORE b", "ab"},
    {"SORT a BY store STORE b", "aSTOREb"},
    {"GEORADIUS a 0 0 1 km STOREDIST b", "ab"},
    {"MIGRATE host 1 a 0 5", "a"},
    {"MIGRATE host 1 '' 0 5 COPY KEYS a b", "ab"},
};

START_TEST(keys_are_found_wherever_they_stand)
{
    assert_keys(keys_of[_i][0], keys_of[_i][1]);
}
END_TEST

static bool blocks(const char *line)
{
    return command_flags(find(line), &request) & COMMAND_BLOCKS;
}

START_TEST(a_stream_read_blocks_only_if_it_asks_to)
{
    ck_assert(blocks("XREAD BLOCK 0 STREAMS a $"));
    ck_assert(blocks("XREAD \"BLOCK\\x00x\" 0 STREAMS a $"));
    ck_assert(!blocks("XREAD STREAMS block $"));
    ck_assert(!blocks("XREADGROUP GROUP block block STREAMS a >"));
}
END_TEST

START_TEST(other_commands_are_learned_from_the_upstream)
{
    ck_assert(!catalog_learn(
        &catalog,
        SLICE(
            "*4\r\n"
            "*6\r\n+JSON.MSET\r\n:-4\r\n~1\r\n+write\r\n:1\r\n:-1\r\n:3\r\n"
            "*6\r\n+json.get\r\n:-2\r\n~1\r\n+readonly\r\n:1\r\n:1\r\n:1\r\n"
            "*6\r\n+q.take\r\n:2\r\n~3\r\n+write\r\n+blocking\r\n+movablekeys\r\n:0\r\n:0\r\n:0\r\n"
            "*6\r\n+get\r\n:2\r\n~1\r\n+write\r\n:1\r\n:1\r\n:1\r\n")));
    assert_keys("json.mset a $ 1 b $ 2", "ab");
    ck_assert_uint_eq(find("json.mset")->flags, COMMAND_WRITES | COMMAND_SCRIPT);
    ck_assert_uint_eq(find("JSON.GET")->flags, 0);
    ck_assert(blocks("q.take a") && (find("q.take a")->flags & COMMAND_HIDES_KEYS));
    ck_assert_ptr_eq(find("get a"), &command_table[0]);
    ck_assert_ptr_eq(find("json"), &command_unknown);
    ck_assert_msg(catalog_learn(&catalog, SLICE("-NOPERM\r\n")), "in doubt, fields may have TTLs");
}
END_TEST

/* The figures are those of CLUSTER KEYSLOT. */
START_TEST(slots_honour_hash_tags)
{
    ck_assert_int_eq(slot_of_key(SLICE("123456789")), 12739);
    ck_assert_int_eq(slot_of_key(SLICE("foo")), 12182);
    ck_assert_int_eq(slot_of_key(SLICE("a{foo}{bar}")), 12182);
    ck_assert_int_eq(slot_of_key(SLICE("{foo}")), 12182);
    ck_assert_int_ne(slot_of_key(SLICE("{foo")), 12182);
    ck_assert_int_ne(slot_of_key(SLICE("{}{foo}")), 12182);
    ck_assert_int_eq(slot_of_key(SLICE("a{{b}}")), slot_of_key(SLICE("{b")));
}
END_TEST

START_TEST(only_owned_slots_that_stay_are_settled)
{
    uint8_t bitmap[SLOT_COUNT / 8];
    silent_changes_settled_slots(
        silent_changes_own_slots(
            SLICE("a h:1@2 master - 0 0 1 connected 8-15\n"
                  "b h:3@4 myself,master - 0 0 2 connected 0-3 6 16383 [2->-a] [9-<-a]\n")),
        bitmap);
    ck_assert_uint_eq(bitmap[0], 1 + 2 + 8 + 64);
    ck_assert_uint_eq(bitmap[1], 0);
    ck_assert_uint_eq(bitmap[SLOT_COUNT / 8 - 1], 128);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("commands");
    tcase_add_checked_fixture(cases, NULL, clean_up);
    tcase_add_test(cases, every_row_can_be_found_and_cached_ones_fit_a_byte);
    tcase_add_test(cases, names_are_matched_as_redis_matches_them);
    tcase_add_loop_test(cases, keys_are_found_wherever_they_stand, 0, COUNT_OF(keys_of));
    tcase_add_test(cases, a_stream_read_blocks_only_if_it_asks_to);
    tcase_add_test(cases, other_commands_are_learned_from_the_upstream);
    tcase_add_test(cases, slots_honour_hash_tags);
    tcase_add_test(cases, only_owned_slots_that_stay_are_settled);
    Suite *suite = suite_create("commands");
    suite_add_tcase(suite, cases);
    return suite;
}
