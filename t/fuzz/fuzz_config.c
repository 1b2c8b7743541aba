/* Any file gives an error that names it, or values that survive CONFIG GET and CONFIG SET. */
#include "fuzz.h"
#include "hearth/base/memory.h"
#include "hearth/config/config.h"
#include "hearth/config/environment.h"
#include "hearth/config/file.h"
#include "hearth/config/password.h"
#include "hearth/config/warnings.h"

static void check_round_trip(const struct config *config)
{
    struct error error;
    struct config *copy = config_copy(config);
    struct config *rebuilt = config_load(NULL, NULL, 0, &error);
    struct buffer text = {0};
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        buffer_clear(&text);
        config_get(copy, row, &text);
        char *value = slice_copy(buffer_slice(&text));
        REQUIRE(config_set(rebuilt, row->name, value, &error));
        REQUIRE(!config_differs(config, rebuilt, row));
        free(value);
    }
    REQUIRE(config_addresses_equal(&config->upstream, &rebuilt->upstream));
    REQUIRE(config_patterns_equal(&config->cache_keys, &rebuilt->cache_keys));
    REQUIRE(config_check(config, &error) == config_check(rebuilt, &error));
    if (config_check(config, &error)) {
        struct warnings warnings = warnings_find(config);
        warnings_free(&warnings);
    }
    buffer_free(&text);
    config_free(rebuilt);
    config_free(copy);
}

/* The input as NAME=VALUE, after the prefix. `include` would read whatever file it named. */
static void check_variable(struct slice input)
{
    struct error error;
    struct config *config = config_load(NULL, NULL, 0, &error);
    struct buffer text = {0};
    struct slice name = slice_split(&input, '=');
    buffer_printf(&text, "HEARTH_%.*s", SLICE_PRINT(name));
    char *variable = slice_copy(buffer_slice(&text));
    buffer_printf(&text, "=%.*s", SLICE_PRINT(input));
    char *assignment = slice_copy(buffer_slice(&text));
    /* setenv would keep each string, and the fuzzer would then search for a leak after each run. */
    if (strcmp(variable, "HEARTH_INCLUDE") != 0 && putenv(assignment) == 0) {
        struct warnings warnings = {0};
        environment_find_typos(&warnings);
        warnings_free(&warnings);
        bool applies = environment_apply(config, &error);
        unsetenv(variable);
        if (applies)
            check_round_trip(config);
        else
            REQUIRE(strstr(error.text, variable));
    }
    free(assignment);
    free(variable);
    buffer_free(&text);
    config_free(config);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    struct config *config = config_load(NULL, NULL, 0, &error);
    REQUIRE(config);
    if (config_file_parse(config, "fuzz.conf", (struct slice){(const char *)data, size}, &error))
        check_round_trip(config);
    else
        REQUIRE(slice_starts_with(slice_of(error.text), SLICE("fuzz.conf:")));
    config_free(config);

    check_variable((struct slice){(const char *)data, size});

    char *password = password_parse((struct slice){(const char *)data, size}, &error);
    REQUIRE(!password || (*password && !strpbrk(password, "\r\n")));
    free(password);
    return 0;
}
