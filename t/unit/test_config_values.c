/* Each type of value, the rules between directives, and copies. */
#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/config/config.h"
#include "suite.h"

static struct config *config;
static struct error error;
static struct buffer shown;

static void set_up(void)
{
    config = config_load(NULL, NULL, 0, &error);
    ck_assert_msg(config, "%s", error.text);
}

static void tear_down(void)
{
    config_free(config);
    buffer_free(&shown);
}

static void set(const char *name, const char *value)
{
    ck_assert_msg(config_set(config, name, value, &error), "%s", error.text);
}

static const char *get(const char *name)
{
    buffer_clear(&shown);
    config_get(config, directive_find(slice_of(name), &error), &shown);
    buffer_append(&shown, SLICE("\0"));
    return shown.data;
}

START_TEST(defaults)
{
    ck_assert_str_eq(get("listen"), "127.0.0.1:6380");
    ck_assert_str_eq(get("upstream"), "127.0.0.1:6379");
    ck_assert_uint_eq(config->admin_listen.count, 0);
    ck_assert_str_eq(config->upstream_password, "");
    ck_assert_uint_eq(config->max_staleness, 500 * MILLISECOND);
    ck_assert_uint_eq(config->cache_max_age, 60 * SECOND);
    ck_assert_uint_eq(config->maxmemory, 256 * MEBIBYTE);
    ck_assert_int_eq(config->maxmemory_policy, POLICY_ADAPTIVE);
    ck_assert_uint_eq(config->client_output_buffer_limit.normal.hard, 1024 * MEBIBYTE);
    ck_assert_uint_eq(config->client_output_buffer_limit.pubsub.soft, 8 * MEBIBYTE);
    ck_assert_uint_eq(config->client_output_buffer_limit.pubsub.soft_time, 60 * SECOND);
    ck_assert(config->protected_mode && config->upstream_tls_verify);
}
END_TEST

START_TEST(each_row_has_its_own_name_and_field_and_sound_bounds)
{
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        ck_assert_ptr_eq(directive_find(slice_of(row->name), &error), row);
        for (const struct directive *other = directives; other < row; other++)
            ck_assert(other->offset != row->offset || strcmp(other->name, "include") == 0);
        ck_assert(row->minimum || !row->maximum);
        if (row->minimum)
            set(row->name, row->minimum);
        if (row->maximum)
            set(row->name, row->maximum);
        ck_assert(row->needs_restart == (strcmp(row->name, "workers") == 0));
        ck_assert(row->secret == (strstr(row->name, "-pass") && !row->reads_file));
    }
}
END_TEST

START_TEST(choices_are_in_the_order_of_their_enums)
{
    set("upstream-mode", "cluster");
    set("invalidation", "tracking");
    set("upstream-notifications", "assume");
    set("consistency", "strict");
    set("tls-auth-clients", "optional");
    set("loglevel", "warning");
    set("maxmemory-policy", "volatile-ttl");
    set("active-expire-method", "sample");
    ck_assert_int_eq(config->upstream_mode, UPSTREAM_CLUSTER);
    ck_assert_int_eq(config->invalidation, INVALIDATION_TRACKING);
    ck_assert_int_eq(config->upstream_notifications, NOTIFICATIONS_ASSUME);
    ck_assert_int_eq(config->consistency, CONSISTENCY_STRICT);
    ck_assert_int_eq(config->tls_auth_clients, AUTH_CLIENTS_OPTIONAL);
    ck_assert_int_eq(config->loglevel, LOG_WARNING);
    ck_assert_int_eq(config->maxmemory_policy, POLICY_VOLATILE_TTL);
    ck_assert_int_eq(config->active_expire_method, EXPIRE_BY_SAMPLE);
}
END_TEST

struct example {
    const char *name;
    const char *value;
    const char *result;
};

static const struct example accepted[] = {
    {"maxmemory", "0", "0"},
    {"maxmemory", "100b", "100"},
    {"maxmemory", "1k", "1000"},
    {"maxmemory", "1kb", "1024"},
    {"maxmemory", "2M", "2000000"},
    {"maxmemory", "2MiB", "2097152"},
    {"maxmemory", "1g", "1000000000"},
    {"MAXMEMORY", "1 GB", "1073741824"},
    {"max-staleness", "10ms", "10ms"},
    {"max-staleness", "2000 ms", "2s"},
    {"cache-max-age", "0", "0s"},
    {"cache-max-age", "2m", "120s"},
    {"cache-max-age", "1h", "3600s"},
    {"cache-max-age", "1d", "86400s"},
    {"timeout", "30", "30"},
    {"timeout", "1500ms", "1500ms"},
    {"hz", "500", "500"},
    {"dynamic-hz", "No", "no"},
    {"maxmemory-policy", "AllKeys-LFU", "allkeys-lfu"},
    {"admin-password", " \"two\" words #", " \"two\" words #"},
    {"tls-protocols", "tlsv1.3", "TLSv1.3"},
    {"tls-protocols", "TLSv1.3  TLSv1.2", "TLSv1.2 TLSv1.3"},
    {"listen", "[::1]:1 'unix:/a b' localhost:2", "[::1]:1 \"unix:/a b\" localhost:2"},
    {"listen", "none", ""},
    {"listen", "", ""},
    {"cache-keys", "a:* \"b\\n\\\"\" c\\*", "a:* \"b\\x0a\\\"\" c\\*"},
    {"upstream", "redis://cache", "cache:6379"},
    {"upstream", "REDISS://u:p@[::1]/0", "rediss://[::1]:6379"},
    {"upstream", "valkey://cache:7000/", "cache:7000"},
    {"upstream", "unix:/run/redis.sock", "unix:/run/redis.sock"},
    {"upstream", "unix:///run/redis.sock", "unix:///run/redis.sock"},
    {"client-output-buffer-limit", "pubsub 1 kb 0 5", "normal 1073741824 0 0 pubsub 1024 0 5"},
    {"client-output-buffer-limit", "normal 0 0 0 pubsub 3 2 1m", "normal 0 0 0 pubsub 3 2 60"},
};

START_TEST(value_is_read_and_shown)
{
    set(accepted[_i].name, accepted[_i].value);
    ck_assert_str_eq(get(accepted[_i].name), accepted[_i].result);
    set(accepted[_i].name, accepted[_i].result);
    ck_assert_str_eq(get(accepted[_i].name), accepted[_i].result);
}
END_TEST

static const struct example refused[] = {
    {"maxmemory", "", "maxmemory: expected a whole number of bytes"},
    {"maxmemory", "1.5gb", "whole number"},
    {"maxmemory", "1,000", "whole number"},
    {"maxmemory", "1 000", "nothing after it"},
    {"maxmemory", "-1", "whole number"},
    {"maxmemory", "10%", "whole number"},
    {"maxmemory", "1xb", "kb, mb or gb"},
    {"maxmemory", "18446744073709551616", "too large"},
    {"maxmemory", "17179869184gb", "too large"},
    {"maxclients", "4294967297", "too large"},
    {"cache-max-age", "60", "a unit"},
    {"cache-max-age", "99999d", "too large"},
    {"max-staleness", "9ms", "at least 10ms"},
    {"active-expire-effort", "0", "from 1 to 10"},
    {"active-expire-effort", "11", "from 1 to 10"},
    {"workers", "0", "from 1 to 256, or auto"},
    {"dynamic-hz", "true", "yes or no"},
    {"invalidation", "ttl", "auto, keyspace, tracking or broadcast"},
    {"tls-protocols", "TLSv1.1", "TLSv1.2, TLSv1.3 or both"},
    {"listen", "6380", "HOST:PORT"},
    {"listen", "a:65536", "1 to 65535"},
    {"listen", "*:6380", "0.0.0.0:PORT"},
    {"cache-keys", "\"a", "unbalanced quotes"},
    {"cache-keys", "\"a\\x00\"", "NUL"},
    {"upstream", "redis://cache/one", "only the number of a database"},
    {"upstream", "redis://cache?ssl=true", "no options"},
    {"upstream", "http://cache", "redis:// or rediss://"},
    {"upstream", "redis://", "HOST:PORT"},
    {"upstream", "unix://:secret@/run/redis.sock", "upstream-password"},
    {"upstream", "redis://:100%@cache", "%25"},
    {"upstream", "redis://:%00@cache", "NUL"},
    {"upstream", "redis://a rediss://b", "all must be rediss://"},
    {"upstream", "redis://:one@a redis://:two@b", "same user and password"},
    {"client-output-buffer-limit", "replica 0 0 0", "normal or pubsub"},
    {"client-output-buffer-limit", "normal 1mb", "CLASS HARD SOFT SECONDS"},
    {"maxmemroy", "1", "unknown directive 'maxmemroy'; did you mean 'maxmemory'?"},
    {"max_staleness", "1s", "did you mean 'max-staleness'?"},
    {"port", "6380", "did you mean 'listen'?"},
    {"appendonly", "yes", "unknown directive 'appendonly'; hearth --help"},
};

START_TEST(bad_value_is_refused_with_its_cause)
{
    ck_assert(!config_set(config, refused[_i].name, refused[_i].value, &error));
    ck_assert_msg(strstr(error.text, refused[_i].result), "got: %s", error.text);
}
END_TEST

static const struct {
    const char *url;
    const char *user;
    const char *password;
} logins[] = {
    {"redis://app:p%40ss%2Fw%25rd+@cache", "app", "p@ss/w%rd+"},
    {"redis://app:p@s/s:?#@cache:7000/0", "app", "p@s/s:?#"},
    {"redis://a%3Ab:c@cache", "a:b", "c"},
    {"redis://:secret@cache", "", "secret"},
    {"redis://secret@cache", "", "secret"},
    {"redis://app:@cache", "app", ""},
};

START_TEST(url_gives_user_and_password)
{
    set("upstream", logins[_i].url);
    ck_assert_str_eq(config->upstream.items[0].host, "cache");
    ck_assert_str_eq(config->upstream_user, logins[_i].user);
    ck_assert_str_eq(config->upstream_password, logins[_i].password);
}
END_TEST

START_TEST(what_came_with_a_url_goes_with_it)
{
    set("upstream", "rediss://app:secret@old");
    ck_assert(config->upstream_tls);
    set("upstream-user", "mine");
    set("upstream", "new:6379");
    ck_assert(!config->upstream_tls);
    ck_assert_str_eq(config->upstream_user, "mine");
    ck_assert_str_eq(config->upstream_password, "");
}
END_TEST

static const struct {
    struct config_override overrides[4];
    const char *cause;
} conflicts[] = {
    {{{"upstream", "none"}}, "upstream cannot be empty"},
    {{{"upstream", "a:1 b:2"}}, "several upstreams"},
    {{{"upstream-mode", "sentinel"}}, "needs sentinel-master"},
    {{{"sentinel-master", "m"}}, "needs upstream-mode sentinel"},
    {{{"listen", "none"}}, "listen or tls-listen"},
    {{{"admin-listen", "127.0.0.1:6380"}}, "127.0.0.1:6380 is given twice"},
    {{{"upstream", "localhost:6380"}}, "both the upstream and"},
    {{{"upstream-tls-key-file", "k"}}, "need each other"},
    {{{"tls-listen", "a:1"}, {"tls-cert-file", "c"}}, "needs tls-cert-file and tls-key-file"},
    {{{"tls-listen", "a:1"},
      {"tls-cert-file", "c"},
      {"tls-key-file", "k"},
      {"tls-auth-clients", "yes"}},
     "needs tls-ca-cert-file"},
};

START_TEST(directives_must_agree)
{
    const struct config_override *overrides = conflicts[_i].overrides;
    size_t count = 0;
    while (count < COUNT_OF(conflicts[_i].overrides) && overrides[count].name)
        count++;
    ck_assert_ptr_null(config_load(NULL, overrides, count, &error));
    ck_assert_msg(strstr(error.text, conflicts[_i].cause), "got: %s", error.text);
}
END_TEST

START_TEST(copy_is_equal_and_independent)
{
    set("upstream-password", "secret");
    struct config *copy = config_copy(config);
    ck_assert(config_addresses_equal(&copy->listen, &config->listen));
    ck_assert(config_patterns_equal(&copy->cache_keys, &config->cache_keys));

    set("upstream", "rediss://127.0.0.1:6379");
    set("upstream-password", "other");
    set("listen", "127.0.0.1:1");
    set("cache-keys", "a");
    size_t changes = 0;
    for (size_t i = 0; i < directive_count; i++)
        changes += config_differs(config, copy, &directives[i]) ? 1 : 0;
    ck_assert_uint_eq(changes, 4);
    ck_assert_str_eq(copy->upstream_password, "secret");
    ck_assert(!config_addresses_equal(&copy->listen, &config->listen));
    ck_assert(!config_patterns_equal(&copy->cache_keys, &config->cache_keys));
    config_free(copy);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("values");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, defaults);
    tcase_add_test(tests, each_row_has_its_own_name_and_field_and_sound_bounds);
    tcase_add_test(tests, choices_are_in_the_order_of_their_enums);
    tcase_add_loop_test(tests, value_is_read_and_shown, 0, COUNT_OF(accepted));
    tcase_add_loop_test(tests, bad_value_is_refused_with_its_cause, 0, COUNT_OF(refused));
    tcase_add_loop_test(tests, url_gives_user_and_password, 0, COUNT_OF(logins));
    tcase_add_test(tests, what_came_with_a_url_goes_with_it);
    tcase_add_loop_test(tests, directives_must_agree, 0, COUNT_OF(conflicts));
    tcase_add_test(tests, copy_is_equal_and_independent);
    Suite *suite = suite_create("config");
    suite_add_tcase(suite, tests);
    return suite;
}
