#include "hearth/base/address.h"
#include "hearth/base/buffer.h"
#include "hearth/base/buffer_queue.h"
#include "hearth/base/glob.h"
#include "hearth/base/memory.h"
#include "hearth/base/random.h"
#include "hearth/base/words.h"
#include "suite.h"

static const struct {
    const char *text;
    bool valid;
    int64_t value;
} integers[] = {
    {"0", true, 0},
    {"-7", true, -7},
    {"9223372036854775807", true, INT64_MAX},
    {"-9223372036854775808", true, INT64_MIN},
    {"9223372036854775808", false, 0},
    {"-9223372036854775809", false, 0},
    {"99999999999999999999", false, 0},
    {"", false, 0},
    {"-", false, 0},
    {"-0", false, 0},
    {"01", false, 0},
    {"+1", false, 0},
    {" 1", false, 0},
    {"1x", false, 0},
};

START_TEST(integers_are_read_as_redis_reads_them)
{
    int64_t value = 0;
    ck_assert_int_eq(slice_to_integer(slice_of(integers[_i].text), &value), integers[_i].valid);
    ck_assert_int_eq(value, integers[_i].value);
}
END_TEST

START_TEST(an_option_ends_at_a_nul)
{
    ck_assert(slice_is(SLICE("BLOCK\0x"), "block"));
    ck_assert(!slice_is(SLICE("BLOCKx"), "block"));
    ck_assert(!slice_is(SLICE("BLOC"), "block"));
}
END_TEST

static const struct {
    const char *pattern;
    const char *text;
    bool matches;
} globs[] = {
    {"*", "", true},
    {"user:*", "user:1", true},
    {"user:*", "use", false},
    {"*:1", "a:2:1", true},
    {"h?llo", "hello", true},
    {"h?llo", "hllo", false},
    {"h[ae]llo", "hallo", true},
    {"h[^e]llo", "hello", false},
    {"[c-a]", "b", true},
    {"[a-c]", "d", false},
    {"[\\]]", "]", true},
    {"a\\*", "a*", true},
    {"a\\*", "ab", false},
    {"a\\", "a\\", true},
    {"[a", "a", true},
    {"a*a*a*a*a*a*a*a*a*a*a*a*b", "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", false},
};

START_TEST(globs_match_as_in_redis)
{
    struct slice pattern = slice_of(globs[_i].pattern);
    struct slice text = slice_of(globs[_i].text);
    ck_assert_int_eq(glob_match(pattern, text), globs[_i].matches);
    ck_assert(!globs[_i].matches || slice_starts_with(text, glob_prefix(pattern)));
}
END_TEST

static const struct {
    const char *line;
    const char *words; /* each followed by a bar; NULL if the quotes do not balance */
} lines[] = {
    {"  a\tb \r", "a|b|"}, {"\"a b\" ''", "a b||"}, {"\"\\x41\\n\\q\\\"\"", "A\nq\"|"},
    {"'\\n\\''", "\\n'|"}, {"a\"b c\"", "ab c|"},   {"\"a\"b", NULL},
    {"'a", NULL},          {"\"a\\", NULL},
};

START_TEST(words_are_unquoted)
{
    struct slice line = slice_of(lines[_i].line);
    struct buffer word = {0};
    struct buffer all = {0};
    enum words_result result;
    while ((result = words_next(&line, &word)) == WORDS_FOUND)
        buffer_printf(&all, "%.*s|", SLICE_PRINT(buffer_slice(&word)));
    ck_assert_int_eq(result, lines[_i].words ? WORDS_END : WORDS_UNBALANCED);
    ck_assert(!lines[_i].words || slice_equal(buffer_slice(&all), slice_of(lines[_i].words)));
    buffer_free(&word);
    buffer_free(&all);
}
END_TEST

START_TEST(addresses_survive_a_round_trip)
{
    const char *good[] = {"localhost:1", "[::1]:65535", "unix:/run/hearth.sock"};
    const char *bad[] = {"", "host", ":80", "host:0", "host:65536", "::1:80", "[::1]80", "unix:"};
    struct address address;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        ck_assert(address_parse(slice_of(good[i]), &address, &error));
        struct address_text formatted = address_format(&address);
        ck_assert_str_eq(formatted.text, good[i]);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!address_parse(slice_of(bad[i]), &address, &error), "%s", bad[i]);
}
END_TEST

START_TEST(a_buffer_is_a_queue_that_does_not_creep)
{
    struct random random = {1};
    struct buffer buffer = {0};
    unsigned char next_in = 0;
    unsigned char next_out = 0;
    for (int round = 0; round < 2000; round++) {
        for (uint64_t count = random_below(&random, 100); count > 0; count--, next_in++)
            buffer_append(&buffer, (struct slice){(const char *)&next_in, 1});
        for (; buffer_length(&buffer) > 50; next_out++) {
            if ((unsigned char)buffer_slice(&buffer).data[0] != next_out)
                ck_abort_msg("a byte is out of order");
            buffer_consume(&buffer, 1);
        }
    }
    ck_assert_uint_le(buffer.capacity, 512);
    buffer_free(&buffer);
}
END_TEST

START_TEST(a_spool_keeps_order_over_its_buffers)
{
    struct buffer_queue queue = {0};
    for (int number = 0; number < 500; number++)
        buffer_printf(buffer_queue_tail(&queue), "%010000d", number);
    ck_assert_uint_le(queue.tail.capacity, 4 * MEBIBYTE);
    for (int number = 0; number < 400; number++) {
        ck_assert_uint_eq(buffer_queue_length(&queue), (size_t)(500 - number) * 10000);
        const char *digits = buffer_queue_front(&queue).data + 9997;
        ck_assert_int_eq((digits[0] - '0') * 100 + (digits[1] - '0') * 10 + digits[2] - '0',
                         number);
        buffer_queue_consume(&queue, 10000);
    }
    buffer_queue_free(&queue);
    ck_assert_uint_eq(buffer_queue_length(&queue), 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("base");
    tcase_add_loop_test(cases, integers_are_read_as_redis_reads_them, 0, COUNT_OF(integers));
    tcase_add_test(cases, an_option_ends_at_a_nul);
    tcase_add_loop_test(cases, globs_match_as_in_redis, 0, COUNT_OF(globs));
    tcase_add_loop_test(cases, words_are_unquoted, 0, COUNT_OF(lines));
    tcase_add_test(cases, addresses_survive_a_round_trip);
    tcase_add_test(cases, a_buffer_is_a_queue_that_does_not_creep);
    tcase_add_test(cases, a_spool_keeps_order_over_its_buffers);
    Suite *suite = suite_create("base");
    suite_add_tcase(suite, cases);
    return suite;
}
