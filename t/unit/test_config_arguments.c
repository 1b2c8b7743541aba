/* The command line. */
#include "hearth/base/memory.h"
#include "hearth/base/words.h"
#include "hearth/config/arguments.h"
#include "suite.h"

static char *argv[32];
static int argc;
static struct arguments arguments;
static struct config *config;
static struct error error;

static void tear_down(void)
{
    while (argc)
        free(argv[--argc]);
    arguments_free(&arguments);
    config_free(config);
    config = NULL;
}

/* Splits the line much as a shell would. */
static bool parse(const char *line)
{
    struct slice rest = slice_of(line);
    struct buffer word = {0};
    argv[argc++] = slice_copy(SLICE("hearth"));
    while (words_next(&rest, &word) == WORDS_FOUND)
        argv[argc++] = slice_copy(buffer_slice(&word));
    buffer_free(&word);
    return arguments_parse(argc, argv, &arguments, &error);
}

static void load(const char *line)
{
    ck_assert_msg(parse(line), "%s", error.text);
    config = config_load(arguments.path, arguments.overrides, arguments.override_count, &error);
    ck_assert_msg(config, "%s", error.text);
}

static const struct {
    const char *line;
    enum arguments_action action;
    const char *path;
} actions[] = {
    {"", ACTION_RUN, NULL},
    {"a.conf --hz 5", ACTION_RUN, "a.conf"},
    {"--check-config a.conf", ACTION_CHECK_CONFIG, "a.conf"},
    {"a.conf --cache-keys a b --check-upstream", ACTION_CHECK_UPSTREAM, "a.conf"},
    {"--hz 5 -h", ACTION_HELP, NULL},
    {"--version", ACTION_VERSION, NULL},
};

START_TEST(action_and_file)
{
    ck_assert(parse(actions[_i].line));
    ck_assert_int_eq(arguments.action, actions[_i].action);
    ck_assert_pstr_eq(arguments.path, actions[_i].path);
}
END_TEST

START_TEST(values_in_every_form)
{
    load("--hz 5 --hz=7 --maxmemory 2 mb --logfile 'my \"log\"' --tls-ciphers '' "
         "--client-output-buffer-limit normal 1 2 3 --client-output-buffer-limit 'pubsub 4 5 6'");
    ck_assert_uint_eq(config->hz, 7);
    ck_assert_uint_eq(config->maxmemory, 2 * MEBIBYTE);
    ck_assert_str_eq(config->logfile, "my \"log\"");
    ck_assert_uint_eq(config->client_output_buffer_limit.normal.soft, 2);
    ck_assert_uint_eq(config->client_output_buffer_limit.pubsub.hard, 4);
}
END_TEST

START_TEST(flags_for_a_list_add_up)
{
    load("--cache-keys \"it's\" b --listen 'unix:/a b' --cache-keys 'c d' --cache-keys=e "
         "--admin-listen a:1 --admin-listen ''");
    ck_assert_uint_eq(config->cache_keys.count, 5);
    ck_assert_str_eq(config->cache_keys.items[0], "it's");
    ck_assert_str_eq(config->cache_keys.items[4], "e");
    ck_assert_uint_eq(config->listen.count, 1);
    ck_assert_str_eq(config->listen.items[0].host, "/a b");
    ck_assert_uint_eq(config->admin_listen.count, 0);
}
END_TEST

START_TEST(passwords_are_kept_and_blanked)
{
    load("--admin-password --odd --sentinel-password=two --upstream redis://app:three@cache");
    ck_assert_str_eq(config->admin_password, "--odd");
    ck_assert_str_eq(config->sentinel_password, "two");
    ck_assert_str_eq(config->upstream_password, "three");
    ck_assert_str_eq(argv[2], "*****");
    ck_assert_str_eq(argv[3], "--sentinel-password=***");
    ck_assert_str_eq(argv[5], "redis://**********cache");
}
END_TEST

static const struct {
    const char *line;
    const char *cause;
} mistakes[] = {
    {"--maxmemroy 1gb", "did you mean 'maxmemory'?"},
    {"--maxmemory", "--maxmemory needs a value"},
    {"--logfile --hz 5", "--logfile needs a value"},
    {"--logfile log a.conf", "a configuration file comes first"},
    {"--admin-password hunter two", "takes one value"},
    {"--admin-password:hunter", "did you mean 'admin-password'?"},
    {"--upstream-pasword=hunter", "did you mean 'upstream-password'?"},
    {"a.conf b.conf", "only one configuration file"},
    {"-ahunter", "two hyphens"},
    {"redis://:hunter@cache", "after --upstream"},
    {"--check-config --check-upstream", "only one of"},
};

START_TEST(mistake_is_explained)
{
    ck_assert(!parse(mistakes[_i].line));
    ck_assert_msg(strstr(error.text, mistakes[_i].cause), "got: %s", error.text);
    ck_assert_ptr_null(strstr(error.text, "hunter"));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("arguments");
    tcase_add_checked_fixture(tests, NULL, tear_down);
    tcase_add_loop_test(tests, action_and_file, 0, COUNT_OF(actions));
    tcase_add_test(tests, values_in_every_form);
    tcase_add_test(tests, flags_for_a_list_add_up);
    tcase_add_test(tests, passwords_are_kept_and_blanked);
    tcase_add_loop_test(tests, mistake_is_explained, 0, COUNT_OF(mistakes));
    Suite *suite = suite_create("config");
    suite_add_tcase(suite, tests);
    return suite;
}
