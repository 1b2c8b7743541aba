/* Files as people save them, and errors that help without giving away a password. */
#include "hearth/base/memory.h"
#include "hearth/config/config.h"
#include "hearth/config/file.h"
#include "suite.h"

#define BYTES(literal)                                                                             \
    {                                                                                              \
        literal, sizeof(literal) - 1                                                               \
    }

static struct config *config;
static struct error error;

static void set_up(void)
{
    config = config_load(NULL, NULL, 0, &error);
}

static void tear_down(void)
{
    config_free(config);
}

static void parse(struct slice content)
{
    ck_assert_msg(config_file_parse(config, "f", content, &error), "%s", error.text);
}

static void assert_same_as_clean_file(void)
{
    const struct config_override clean[] = {
        {"maxmemory", "1073741824"}, {"cache-keys", "a:* b:*"}, {"admin-password", "Pa=ss#1"}};
    struct config *expected = config_load(NULL, clean, COUNT_OF(clean), &error);
    for (size_t i = 0; i < directive_count; i++)
        ck_assert_msg(!config_differs(config, expected, &directives[i]), "%s", directives[i].name);
    config_free(expected);
}

static const char *const spellings[] = {
    "maxmemory 1gb\ncache-keys a:* b:*\nadmin-password Pa=ss#1\n",
    "maxmemory 1gb\ncache-keys a:*\ncache-keys b:*\nadmin-password Pa=ss#1",
    "\xef\xbb\xbfmaxmemory 1gb\r\ncache-keys a:* b:*\r\n\xef\xbb\xbf"
    "admin-password Pa=ss#1\r\n",
    "# comment\rmaxmemory 1gb\rcache-keys a:* b:*\radmin-password Pa=ss#1\r",
    "\n\tmaxmemory\t1\tgb\t\n  \n  cache-keys \t a:*   b:* \nadmin-password\tPa=ss#1  \n",
    "MaxMemory 1GB\nCACHE-KEYS a:* b:*\nAdmin-Password Pa=ss#1\n",
    "maxmemory \"1 gb\"\ncache-keys 'a:*' \"b:\\x2a\"\nadmin-password 'Pa=ss#1'\n",
    "maxmemory 1 gb # it's \"big\ncache-keys a:* b:* #c:*\nadmin-password \"Pa=ss#1\" # caf\xe9\n",
    "maxmemory=1gb\ncache-keys=a:* b:*\nadmin-password=Pa=ss#1\n",
    "maxmemory = 1gb\ncache-keys= a:* b:*\nadmin-password = \"Pa=ss#1\"\n",
    "maxmemory: 1gb\ncache-keys : a:* b:*\nadmin-password:Pa=ss#1\n",
    "maxmemory 1\ncache-keys c\ncache-keys none\n"
    "maxmemory 1gb\ncache-keys a:* b:*\nadmin-password Pa=ss#1\n",
};

START_TEST(spelling_makes_no_difference)
{
    parse(slice_of(spellings[_i]));
    assert_same_as_clean_file();
}
END_TEST

START_TEST(utf16_in_either_byte_order)
{
    bool big_endian = _i;
    struct buffer content = {0};
    buffer_append(&content, big_endian ? SLICE("\xfe\xff") : SLICE("\xff\xfe"));
    for (const char *next = spellings[0]; *next; next++)
        buffer_printf(&content, "%c%c", big_endian ? 0 : *next, big_endian ? *next : 0);
    parse(buffer_slice(&content));
    assert_same_as_clean_file();
    buffer_free(&content);
}
END_TEST

START_TEST(odd_values_are_kept_whole)
{
    parse(SLICE("admin-password =start\nupstream-password \"\xe2\x80\x9c \\\"\"\nlogfile \"\"\n"
                "cache-keys \"a,\" :b caf\xc3\xa9 \"\\xe9\"\n"));
    ck_assert_str_eq(config->admin_password, "=start");
    ck_assert_str_eq(config->upstream_password, "\xe2\x80\x9c \"");
    ck_assert_str_eq(config->logfile, "");
    ck_assert_str_eq(config->cache_keys.items[0], "a,");
    ck_assert_str_eq(config->cache_keys.items[1], ":b");
    ck_assert_str_eq(config->cache_keys.items[2], "caf\xc3\xa9");
    ck_assert_str_eq(config->cache_keys.items[3], "\xe9");
}
END_TEST

static const struct {
    struct slice content;
    const char *start;
} faults[] = {
    {BYTES("\n# c\nmaxmemroy 1gb\n"), "f:3: unknown directive 'maxmemroy'; did you mean 'maxm"},
    {BYTES("hz 1\r\nhz 1\rhz 0\r\n"), "f:3: hz: must be from 1 to 500"},
    {BYTES("hz\n"), "f:1: hz needs a value"},
    {BYTES("hz =\n"), "f:1: hz needs a value"},
    {BYTES("logfile #1\n"), "f:1: logfile needs a value; if it starts with #, put it in quotes"},
    {BYTES("logfile my log\n"), "f:1: logfile takes one value"},
    {BYTES("logfile \"log\n"), "f:1: logfile: unbalanced quotes"},
    {BYTES("logfile \"a\\x00\"\n"), "f:1: logfile: the value holds a NUL"},
    {BYTES("[hearth]\n"), "f:1: expected a directive and its value"},
    {BYTES("cache-keys a:*, b:*\n"), "f:1: cache-keys: only spaces separate items"},
    {BYTES("cache-keys a:* ; hot\n"), "f:1: cache-keys: only spaces separate items"},
    {BYTES("cache-keys a:* // hot\n"), "f:1: cache-keys: only spaces separate items"},
    {BYTES("logfile \xe2\x80\x9clog\xe2\x80\x9d\n"), "f:1: there is a typographic quote"},
    {BYTES("logfile\xc2\xa0log\n"), "f:1: there is a no-break space"},
    {BYTES("cache-keys caf\xe9:*\n"), "f:1: cache-keys: this is not UTF-8"},
    {BYTES("logfile \"\xa8\xa6\"\n"), "f:1: logfile: this is not UTF-8"},
    {BYTES("h\0z\0 \0001\0"), "f:1: there is a NUL byte here; if the file is UTF-16"},
    {BYTES("\xff\xfeh\0z"), "f: this UTF-16 cannot be read"},
};

START_TEST(error_names_file_line_and_cause)
{
    ck_assert(!config_file_parse(config, "f", faults[_i].content, &error));
    ck_assert_msg(slice_starts_with(slice_of(error.text), slice_of(faults[_i].start)), "got: %s",
                  error.text);
}
END_TEST

static const char *const slips[] = {
    "upstream-pasword hunter",
    "upstream-passwordhunter",
    "upstream-passwordhunter two",
    "upstream-password-hunter two",
    "upstream-password hunter two",
    "upstream-password \"hunter",
    "upstream-password \"\"\nhunter",
    "hunter2 two",
    "hunter==",
    "app:hunter@cache:6379",
    "requirepass hunter",
    "maxmemory 1gb upstream-password hunter",
    "upstream :hunter@cache:6379",
    "upstream hunter@cache:6379",
    "upstream redis://app:hunter",
    "upstream redis://app:hunter@cache:0",
    "upstream redis://app:hunter%zz@cache",
    "upstream redis://app:hunter@cache/three",
    "upstream redis:/app:hunter@cache",
    "upstream redis://cache?password=hunter",
    "upstream unix:///run/redis.sock?password=hunter",
    "listen redis://app:hunter@cache:6379",
    "redis://app:hunter@cache",
};

START_TEST(error_never_quotes_a_password)
{
    ck_assert(!config_file_parse(config, "f", slice_of(slips[_i]), &error));
    ck_assert_msg(!strstr(error.text, "hunter"), "got: %s", error.text);
}
END_TEST

START_TEST(what_is_not_a_small_file_is_refused)
{
    ck_assert(!config_file_read(config, "/nonexistent/f", &error));
    ck_assert_str_eq(error.text, "cannot read /nonexistent/f: No such file or directory");
    ck_assert(!config_file_read(config, ".", &error));
    ck_assert_str_eq(error.text, "cannot read .: Is a directory");
    ck_assert(!config_file_read(config, "/dev/zero", &error));
    ck_assert_str_eq(error.text, "cannot read /dev/zero: it is larger than 1 MiB");
    ck_assert(config_file_read(config, "/dev/null", &error));
}
END_TEST

START_TEST(list_has_a_limit)
{
    struct buffer content = {0};
    for (int i = 0; i < 2000; i++)
        buffer_printf(&content, "cache-keys %d:*\n", i);
    ck_assert(!config_file_parse(config, "f", buffer_slice(&content), &error));
    ck_assert_str_eq(error.text, "f:1025: cache-keys: at most 1024 may be given");
    buffer_free(&content);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("file");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, spelling_makes_no_difference, 0, COUNT_OF(spellings));
    tcase_add_loop_test(tests, utf16_in_either_byte_order, 0, 2);
    tcase_add_test(tests, odd_values_are_kept_whole);
    tcase_add_loop_test(tests, error_names_file_line_and_cause, 0, COUNT_OF(faults));
    tcase_add_loop_test(tests, error_never_quotes_a_password, 0, COUNT_OF(slips));
    tcase_add_test(tests, what_is_not_a_small_file_is_refused);
    tcase_add_test(tests, list_has_a_limit);
    Suite *suite = suite_create("config");
    suite_add_tcase(suite, tests);
    return suite;
}
