#include "hearth/base/memory.h"
#include "hearth/resp/parser.h"
#include "suite.h"

#define GET_KEY "*2\r\n$3\r\nGET\r\n$3\r\nkey\r\n"

static const struct resp_limits usual = {.max_bulk_length = 1000000};
static const struct resp_limits before_login = {1000000, true};
static struct resp_request request;

static void free_request(void)
{
    resp_request_free(&request);
}

/* Hands over `step` more bytes at a time, until the parser has an answer. */
static enum resp_status parse(struct slice input, size_t step, const struct resp_limits *limits)
{
    struct resp_parser parser = {0};
    enum resp_status status = RESP_INCOMPLETE;
    for (size_t length = 0; status == RESP_INCOMPLETE && length < input.length;) {
        length = input.length - length < step ? input.length : length + step;
        status = resp_parse(&parser, (struct slice){input.data, length}, limits, &request);
    }
    return status;
}

static const char *const spellings[] = {
    GET_KEY,
    "GET key\r\n",
    "GET key\n",
    "  \"GET\"\t'key' \r\n",
    "GET \"k\\x65y\"\r\n",
    "*2\rx$3\r\nGET\r\n$3\r\nkey\r\n",
    "*2\r\n$3\r\nGETxx$3\r\nkey\r\n",
};

START_TEST(every_spelling_becomes_the_regular_form)
{
    struct slice input = slice_of(spellings[_i]);
    for (size_t step = 1; step <= input.length; step++) {
        ck_assert_int_eq(parse(input, step, &usual), RESP_COMPLETE);
        ck_assert_uint_eq(request.consumed, input.length);
        ck_assert_uint_eq(request.count, 2);
        ck_assert(slice_equal(request.arguments[1], SLICE("key")));
        ck_assert(slice_equal(request.bytes, SLICE(GET_KEY)));
    }
}
END_TEST

START_TEST(arguments_may_hold_any_bytes)
{
    ck_assert_int_eq(parse(SLICE("*2\r\n$0\r\n\r\n$4\r\n\0\r\n$\r\n" GET_KEY), 100, &usual),
                     RESP_COMPLETE);
    ck_assert_uint_eq(request.arguments[0].length, 0);
    ck_assert(slice_equal(request.arguments[1], SLICE("\0\r\n$")));
    ck_assert_uint_eq(request.consumed, 20);
}
END_TEST

START_TEST(empty_requests_have_no_arguments)
{
    const char *inputs[] = {"*0\r\n", "*-1\r\n", "\r\n", "  \n"};
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        ck_assert_int_eq(parse(slice_of(inputs[i]), 1, &usual), RESP_COMPLETE);
        ck_assert_uint_eq(request.count, 0);
        ck_assert_uint_eq(request.consumed, strlen(inputs[i]));
    }
}
END_TEST

static const struct {
    const char *input;
    size_t padding; /* digits that follow it */
    const struct resp_limits *limits;
    const char *problem;
} faults[] = {
    {"*2147483648\r\n", 0, &usual, "invalid multibulk length"},
    {"*01\r\n", 0, &usual, "invalid multibulk length"},
    {"*+1\r\n", 0, &usual, "invalid multibulk length"},
    {"*1\r\n$-1\r\n", 0, &usual, "invalid bulk length"},
    {"*1\r\n$1000001\r\n", 0, &usual, "invalid bulk length"},
    {"*1\r\n:1\r\n", 0, &usual, "expected '$', got ':'"},
    {"GET \"key\r\n", 0, &usual, "unbalanced quotes in request"},
    {"G", 65536, &usual, "too big inline request"},
    {"*", 65536, &usual, "too big mbulk count string"},
    {"*1\r\n$", 65536, &usual, "too big bulk count string"},
    {"*11\r\n", 0, &before_login, "unauthenticated multibulk length"},
    {"*1\r\n$16385\r\n", 0, &before_login, "unauthenticated bulk length"},
};

START_TEST(faults_are_named_as_redis_names_them)
{
    struct buffer input = {0};
    buffer_append(&input, slice_of(faults[_i].input));
    for (size_t i = 0; i < faults[_i].padding; i++)
        buffer_append(&input, SLICE("1"));
    size_t step = faults[_i].padding ? 1000 : 1;
    ck_assert_int_eq(parse(buffer_slice(&input), step, faults[_i].limits), RESP_INVALID);
    ck_assert_str_eq(request.problem, faults[_i].problem);
    buffer_free(&input);
}
END_TEST

START_TEST(an_announced_length_allocates_nothing)
{
    ck_assert_int_eq(parse(SLICE("*2147483647\r\n$1000000\r\n"), 100, &usual), RESP_INCOMPLETE);
    ck_assert_uint_eq(request.capacity + request.rewritten.capacity, 0);
}
END_TEST

START_TEST(limits_can_lift_in_the_middle_of_a_request)
{
    struct resp_parser parser = {0};
    struct buffer input = {0};
    buffer_printf(&input, "*2\r\n$4\r\nECHO\r\n$20000\r\n%020000d\r\n", 0);
    ck_assert_int_eq(resp_parse(&parser, buffer_slice(&input), &before_login, &request),
                     RESP_INVALID);
    ck_assert_int_eq(resp_parse(&parser, buffer_slice(&input), &usual, &request), RESP_COMPLETE);
    ck_assert(slice_equal(request.arguments[0], SLICE("ECHO")));
    ck_assert_uint_eq(request.arguments[1].length, 20000);
    buffer_free(&input);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("parser");
    tcase_add_checked_fixture(cases, NULL, free_request);
    tcase_add_loop_test(cases, every_spelling_becomes_the_regular_form, 0, COUNT_OF(spellings));
    tcase_add_test(cases, arguments_may_hold_any_bytes);
    tcase_add_test(cases, empty_requests_have_no_arguments);
    tcase_add_loop_test(cases, faults_are_named_as_redis_names_them, 0, COUNT_OF(faults));
    tcase_add_test(cases, an_announced_length_allocates_nothing);
    tcase_add_test(cases, limits_can_lift_in_the_middle_of_a_request);
    Suite *suite = suite_create("parser");
    suite_add_tcase(suite, cases);
    return suite;
}
