/* Password files as editors, shells and secret stores write them. */
#include "hearth/base/memory.h"
#include "hearth/config/password.h"
#include "suite.h"

#define BYTES(literal)                                                                             \
    {                                                                                              \
        literal, sizeof(literal) - 1                                                               \
    }

static const struct slice spellings[] = {
    BYTES("#a \"b"),
    BYTES("#a \"b\n"),
    BYTES("#a \"b\r\n"),
    BYTES("#a \"b\r"),
    BYTES("#a \"b\n \n\n"),
    BYTES("\xef\xbb\xbf#a \"b\r\n"),
    BYTES("\xff\xfe#\0a\0 \0\"\0b\0\r\0\n\0"),
};

START_TEST(only_the_line_ending_and_the_encoding_come_off)
{
    struct error error;
    char *password = password_parse(spellings[_i], &error);
    ck_assert_pstr_eq(password, "#a \"b");
    free(password);
}
END_TEST

static const struct {
    struct slice content;
    const char *cause;
} faults[] = {
    {BYTES(""), "empty"},
    {BYTES("\r\n"), "empty"},
    {BYTES("user\nhunter"), "several lines"},
    {BYTES("\nhunter"), "several lines"},
    {BYTES("h\0u\0n\0"), "UTF-16"},
    {BYTES("\xff\xfeh"), "UTF-16"},
};

START_TEST(anything_but_one_line_is_refused)
{
    struct error error;
    ck_assert_ptr_null(password_parse(faults[_i].content, &error));
    ck_assert_msg(strstr(error.text, faults[_i].cause), "%s", error.text);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("password");
    tcase_add_loop_test(tests, only_the_line_ending_and_the_encoding_come_off, 0,
                        COUNT_OF(spellings));
    tcase_add_loop_test(tests, anything_but_one_line_is_refused, 0, COUNT_OF(faults));
    Suite *suite = suite_create("config");
    suite_add_tcase(suite, tests);
    return suite;
}
