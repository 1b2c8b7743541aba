#include "hearth/base/memory.h"
#include "hearth/resp/slot.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/quirks.h"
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
    {"HSETEX a FIELDS 1 f 1", "a"},
    {"SUNIONCARD 2 a b LIMIT 1", "ab"},
    {"MSETEX 2 a 1 b 2 EX 100", "ab"},
    {"MSETEX 3 a 1 EX 100", ""},
    {"MSETEX 0 a 1", ""},
    {"MSETEX x a 1", ""},
    {"MSETEX 9223372036854775807 a 1", ""},
    {"MSETEX", ""},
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
    struct slice reply = SLICE(
        "*4\r\n"
        "*6\r\n+JSON.MSET\r\n:-4\r\n~1\r\n+write\r\n:1\r\n:-1\r\n:3\r\n"
        "*6\r\n+json.get\r\n:-2\r\n~1\r\n+readonly\r\n:1\r\n:1\r\n:1\r\n"
        "*6\r\n+q.take\r\n:2\r\n~3\r\n+write\r\n+blocking\r\n+movablekeys\r\n:0\r\n:0\r\n:0\r\n"
        "*6\r\n+get\r\n:2\r\n~1\r\n+write\r\n:1\r\n:1\r\n:1\r\n");
    catalog_learn(&catalog, reply);
    ck_assert_uint_eq(quirks_read(reply), 0);
    assert_keys("json.mset a $ 1 b $ 2", "ab");
    ck_assert_uint_eq(find("json.mset")->flags, COMMAND_WRITES | COMMAND_SCRIPT);
    ck_assert_uint_eq(find("JSON.GET")->flags, 0);
    ck_assert(blocks("q.take a") && (find("q.take a")->flags & COMMAND_HIDES_KEYS));
    ck_assert_ptr_eq(find("get a"), &command_table[0]);
    ck_assert_ptr_eq(find("json"), &command_unknown);
    ck_assert_msg(quirks_read(SLICE("-NOPERM\r\n")) & QUIRK_FIELD_TTLS,
                  "in doubt, fields may have TTLs");
}
END_TEST

START_TEST(a_recent_row_counts_unless_the_upstream_is_known_to_lack_it)
{
    ck_assert_str_eq(find("HSETEX")->name, "hsetex");
    catalog_learn(&catalog, SLICE("*2\r\n*3\r\n+vadd\r\n:-5\r\n*2\r\n+write\r\n+module\r\n"
                                  "*1\r\n+commandlog\r\n"));
    ck_assert_ptr_eq(find("HSETEX"), &command_unknown);
    ck_assert_ptr_eq(find("HOTKEYS STOP"), &command_unknown);
    ck_assert_uint_eq(find("VADD")->flags, COMMAND_RECENT | COMMAND_WRITES);
    ck_assert_str_eq(find("COMMANDLOG RESET slow")->name, "commandlog|reset");
    for (size_t row = 0; row < command_table_size; row++)
        ck_assert(!(command_table[row].flags & COMMAND_RECENT) ||
                  !(command_table[row].flags & COMMAND_CACHED));
}
END_TEST

/* clang-format off */
#define WORD(text) "+" #text "\r\n"
#define FIELD(name, number) WORD(name) ":" #number "\r\n"
#define SEARCH(kind, count) "%2\r\n" WORD(type) WORD(kind) WORD(spec) "%" #count "\r\n"
#define INDEX(at) SEARCH(index, 1) FIELD(index, at)
#define KEYWORD(word, from) SEARCH(keyword, 2) WORD(keyword) WORD(word) FIELD(startfrom, from)
#define RANGE(last, step, part) \
    SEARCH(range, 3) FIELD(lastkey, last) FIELD(keystep, step) FIELD(limit, part)
#define KEYNUM(at, first, step) \
    SEARCH(keynum, 3) FIELD(keynumidx, at) FIELD(firstkey, first) FIELD(keystep, step)
#define FLAGGED(flag, begin, keys) \
    "%3\r\n" WORD(flags) "~1\r\n" WORD(flag) WORD(begin_search) begin WORD(find_keys) keys
#define SPEC(begin, keys) FLAGGED(RW, begin, keys)
#define FIRST_KEY SPEC(INDEX(1), RANGE(0, 1, 0))
#define THRICE(spec) spec spec spec
#define MOVABLE "~2\r\n" WORD(write) WORD(movablekeys)
#define KNOWN (COMMAND_WRITES | COMMAND_CHECK_SLOTS)
#define FENCED (COMMAND_WRITES | COMMAND_SCRIPT)
#define HIDDEN (FENCED | COMMAND_HIDES_KEYS)

static const struct {
    const char *line;
    const char *keys;
    unsigned learned;
    const char *flags;
    int spec_count;
    const char *specs;
} described[] = {
    {"new a 1", "a", COMMAND_WRITES, "~1\r\n" WORD(write), 1, FIRST_KEY},
    {"new a 1 b 2 0", "ab", KNOWN, MOVABLE, 1, SPEC(INDEX(1), RANGE(-2, 2, 0))},
    {"new a b", "ab", KNOWN, MOVABLE, 1, SPEC(INDEX(1), RANGE(5, 1, 0))},
    {"new a x 2 y b 1 c 2 z", "abc", KNOWN, MOVABLE, 2, FIRST_KEY SPEC(INDEX(2), KEYNUM(1, 3, 2))},
    {"new 0 to a", "a", KNOWN, MOVABLE, 2,
     SPEC(INDEX(1), KEYNUM(0, 1, 1)) SPEC(KEYWORD(TO, 1), RANGE(0, 1, 0))},
    {"new in In a b 0 0", "ab", KNOWN, MOVABLE, 1, SPEC(KEYWORD(IN, 2), RANGE(-1, 1, 2))},
    {"new in x in a in", "ain", KNOWN, MOVABLE, 1, SPEC(KEYWORD(IN, -2), RANGE(-1, 1, 0))},
    {"new x", "", KNOWN, MOVABLE, 1, SPEC(KEYWORD(IN, -9), RANGE(-1, 1, 0))},
    {"new x in", "", KNOWN, MOVABLE, 1, SPEC(KEYWORD(IN, 1), KEYNUM(0, 1, 1))},
    {"new a", "a", 0, "~1\r\n" WORD(readonly), 1, FIRST_KEY},
    {"new a", "a", FENCED, "~2\r\n" WORD(write) WORD(module), 1, FIRST_KEY},
    {"my.new a", "a", FENCED, "~1\r\n" WORD(write), 1, FIRST_KEY},
    {"new a", "a", FENCED, "~1\r\n" WORD(noscript), 1, FIRST_KEY},
    {"new a", "a", HIDDEN, "~3\r\n" WORD(write) WORD(module) WORD(movablekeys), 1, FIRST_KEY},
    {"new a", "a", HIDDEN, MOVABLE, 1, FLAGGED(incomplete, INDEX(1), RANGE(0, 1, 0))},
    {"new a", "a", HIDDEN, MOVABLE, 1, FLAGGED(not_key, INDEX(1), RANGE(0, 1, 0))},
    {"new a b", "a", HIDDEN, MOVABLE, 2, FIRST_KEY SPEC(SEARCH(unknown, 0), SEARCH(unknown, 0))},
    {"new a", "aaaaaaaa", HIDDEN, MOVABLE, 9, THRICE(THRICE(FIRST_KEY))},
    {"new a", "", HIDDEN, MOVABLE, 1, SPEC(INDEX(1), RANGE(0, 0, 0))},
    {"new a", "", HIDDEN, MOVABLE, 1, SPEC(INDEX(65537), RANGE(0, 1, 0))},
    {"new 1 a", "", HIDDEN, MOVABLE, 1, SPEC(INDEX(1), KEYNUM(-5, 1, 1))},
    {"new a", "", HIDDEN, MOVABLE, 1,
     SPEC(KEYWORD(A_KEYWORD_OF_THIRTY_TWO_LETTERS_, 1), RANGE(0, 1, 0))},
    {"new a", "", HIDDEN, "~1\r\n" WORD(write), 0, ""},
};
/* clang-format on */

START_TEST(key_specs_tell_the_keys_and_whether_they_are_all)
{
    struct slice line = slice_of(described[_i].line);
    struct slice name = slice_split(&line, ' ');
    struct buffer reply = {0};
    buffer_printf(
        &reply, "*1\r\n*10\r\n+%.*s\r\n:-2\r\n%s:0\r\n:0\r\n:0\r\n~0\r\n~0\r\n~%d\r\n%s~0\r\n",
        SLICE_PRINT(name), described[_i].flags, described[_i].spec_count, described[_i].specs);
    /* Every feed reports them anew. */
    catalog_learn(&catalog, buffer_slice(&reply));
    catalog_learn(&catalog, buffer_slice(&reply));
    buffer_free(&reply);
    assert_keys(described[_i].line, described[_i].keys);
    ck_assert_uint_eq(find(described[_i].line)->flags, described[_i].learned);
}
END_TEST

START_TEST(notifications_must_cover_every_class)
{
    ck_assert_int_eq(silent_changes_notification_form(SLICE("AKE")), 'K');
    ck_assert_int_eq(silent_changes_notification_form(SLICE("AE")), 'E');
    ck_assert_int_eq(silent_changes_notification_form(SLICE("g$lshzxetdK")), 0);
    ck_assert_int_eq(silent_changes_notification_form(SLICE("g$lshzxetaK")), 0);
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
    tcase_add_test(cases, a_recent_row_counts_unless_the_upstream_is_known_to_lack_it);
    tcase_add_loop_test(cases, key_specs_tell_the_keys_and_whether_they_are_all, 0,
                        COUNT_OF(described));
    tcase_add_test(cases, notifications_must_cover_every_class);
    tcase_add_test(cases, slots_honour_hash_tags);
    tcase_add_test(cases, only_owned_slots_that_stay_are_settled);
    Suite *suite = suite_create("commands");
    suite_add_tcase(suite, cases);
    return suite;
}
