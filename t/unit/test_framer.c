#include "hearth/base/memory.h"
#include "hearth/resp/framer.h"
#include "hearth/resp/reader.h"
#include "suite.h"

static const char *const replies[] = {
    "+OK\r\n",
    "-ERR no\r\n",
    ":-9223372036854775808\r\n",
    "$-1\r\n",
    "*-1\r\n",
    "*0\r\n",
    "$0\r\n\r\n",
    "$4\r\n\r\n\r\n\r\n",
    "_\r\n",
    "#t\r\n",
    ",-inf\r\n",
    "(12345678901234567890123456789012345\r\n",
    "=7\r\ntxt:abc\r\n",
    "!3\r\nERR\r\n",
    "%1\r\n+a\r\n~2\r\n:1\r\n*0\r\n",
    "*2\r\n*1\r\n$-1\r\n*-1\r\n",
    ">2\r\n$10\r\ninvalidate\r\n_\r\n",
    /* An attribute belongs to the value after it. */
    "|1\r\n+a\r\n+b\r\n:1\r\n",
    "*1\r\n|1\r\n+a\r\n+b\r\n:1\r\n",
    /* A push inside a reply is not one of its elements. */
    "*2\r\n:1\r\n>2\r\n+message\r\n+x\r\n:2\r\n",
};

START_TEST(a_reply_ends_at_its_last_byte_however_it_is_cut)
{
    struct buffer input = {0};
    buffer_printf(&input, "%s+NEXT\r\n", replies[_i]);
    size_t length = strlen(replies[_i]);
    for (size_t cut = 0; cut < length; cut++) {
        struct resp_framer framer = {0};
        struct slice rest = buffer_slice(&input);
        ck_assert_int_eq(resp_frame(&framer, (struct slice){rest.data, cut}), RESP_INCOMPLETE);
        size_t piece = resp_framer_take(&framer, &rest).length;
        ck_assert_int_eq(resp_frame(&framer, rest), RESP_COMPLETE);
        ck_assert_uint_eq(piece + resp_framer_take(&framer, &rest).length, length);
        ck_assert_int_eq(resp_frame(&framer, rest), RESP_COMPLETE);
        ck_assert_uint_eq(framer.scanned, strlen("+NEXT\r\n"));
    }
    buffer_free(&input);
}
END_TEST

static const char *const garbage[] = {
    "HTTP/1.1",
    "\r\n",
    "+OK\rx",
    "$1\r\nab\r\n",
    "$-2\r\n",
    "$?\r\n",
    "*x\r\n",
    ":1.5\r\n",
    "#x\r\n",
    "_x\r\n",
    "*9223372036854775807\r\n",
    "$11111111111111111111111111111111",
};

START_TEST(garbage_is_refused)
{
    struct resp_framer framer = {0};
    ck_assert_int_eq(resp_frame(&framer, slice_of(garbage[_i])), RESP_INVALID);
}
END_TEST

static enum resp_status frame_repeated(const char *opening, const char *part, int count)
{
    struct buffer input = {0};
    buffer_append(&input, slice_of(opening));
    for (int i = 0; i < count; i++)
        buffer_append(&input, slice_of(part));
    buffer_append(&input, SLICE(":1\r\n"));
    enum resp_status status = resp_frame(&(struct resp_framer){0}, buffer_slice(&input));
    buffer_free(&input);
    return status;
}

START_TEST(only_absurd_nesting_is_refused)
{
    ck_assert_int_eq(frame_repeated("", "*1\r\n", 8000), RESP_COMPLETE);
    ck_assert_int_eq(frame_repeated("", "*1\r\n", 10000), RESP_INVALID);
    ck_assert_int_eq(frame_repeated("*10001\r\n", "*0\r\n", 10000), RESP_COMPLETE);
}
END_TEST

START_TEST(the_reader_finds_values_in_either_protocol)
{
    const char *maps[] = {"%2\r\n$1\r\na\r\n*1\r\n+id\r\n$2\r\nid\r\n:7\r\n",
                          "*4\r\n$1\r\na\r\n*1\r\n+id\r\n$2\r\nid\r\n:7\r\n"};
    for (size_t i = 0; i < COUNT_OF(maps); i++) {
        ck_assert_int_eq(resp_peek(resp_find(slice_of(maps[i]), "id")).number, 7);
        ck_assert(resp_holds(resp_find(slice_of(maps[i]), "a"), "id"));
        ck_assert_int_eq(resp_peek(resp_find(slice_of(maps[i]), "b")).type, RESP_NOTHING);
    }
    ck_assert(slice_equal(resp_peek(SLICE("=7\r\ntxt:abc\r\n")).text, SLICE("abc")));
    ck_assert_int_eq(resp_peek(SLICE("$9\r\nshort\r\n")).type, RESP_NOTHING);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("framer");
    tcase_add_loop_test(cases, a_reply_ends_at_its_last_byte_however_it_is_cut, 0,
                        COUNT_OF(replies));
    tcase_add_loop_test(cases, garbage_is_refused, 0, COUNT_OF(garbage));
    tcase_add_test(cases, only_absurd_nesting_is_refused);
    tcase_add_test(cases, the_reader_finds_values_in_either_protocol);
    Suite *suite = suite_create("framer");
    suite_add_tcase(suite, cases);
    return suite;
}
