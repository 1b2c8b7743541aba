#include "hearth/config/config.h"

#include "hearth/base/assert.h"
#include "hearth/base/memory.h"
#include "hearth/base/words.h"
#include "hearth/config/environment.h"
#include "hearth/config/file.h"
#include "hearth/config/password.h"
#include "hearth/config/value.h"

static bool replace_list(struct config *config, const struct directive *directive,
                         struct slice items, struct error *error)
{
    directive->type->clear(config, directive);
    struct buffer item = {0};
    enum words_result result;
    do {
        result = words_next(&items, &item);
    } while (result == WORDS_FOUND && value_parse(config, directive, buffer_slice(&item), error));
    buffer_free(&item);
    if (result == WORDS_UNBALANCED)
        return error_set(error, "%s: unbalanced quotes", directive->name);
    return result == WORDS_END;
}

static bool replace(struct config *config, const struct directive *directive, const char *value,
                    struct error *error)
{
    return directive->type->form == FORM_LIST
               ? replace_list(config, directive, slice_of(value), error)
               : value_parse(config, directive, slice_of(value), error);
}

bool config_set(struct config *config, const char *name, const char *value, struct error *error)
{
    const struct directive *directive = directive_find(slice_of(name), error);
    return directive && replace(config, directive, value, error);
}

struct config *config_defaults(void)
{
    struct config *config = memory_zeroed(1, sizeof *config);
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        bool sound = replace(config, row, row->initial ? row->initial : "", &(struct error){""});
        ASSERT(sound);
    }
    return config;
}

/* The lists of several included files add up, as they do when a file includes them. */
static bool apply_overrides(struct config *config, const struct config_override *overrides,
                            size_t count, struct error *error)
{
    bool *seen = memory_zeroed(directive_count, sizeof *seen);
    bool sound = true;
    for (size_t i = 0; sound && i < count; i++)
        sound = strcmp(overrides[i].name, "include") == 0
                    ? config_file_include(config, overrides[i].value, seen, error)
                    : config_set(config, overrides[i].name, overrides[i].value, error);
    free(seen);
    return sound;
}

struct config *config_load(const char *path, const struct config_override *overrides, size_t count,
                           struct error *error)
{
    struct config *config = config_defaults();
    bool sound = !path || config_file_read(config, path, error);
    sound = sound && environment_apply(config, error);
    sound = sound && apply_overrides(config, overrides, count, error);
    if (sound && password_read_files(config, error) && config_check(config, error))
        return config;
    config_free(config);
    return NULL;
}

struct config *config_copy(const struct config *config)
{
    struct config *copy = memory_allocate(sizeof *copy);
    *copy = *config;
    for (size_t i = 0; i < directive_count; i++)
        if (directives[i].type->unshare)
            directives[i].type->unshare(copy, &directives[i]);
    return copy;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    config->user_is_from_url = config->password_is_from_url = false; /* so any order will do */
    for (size_t i = 0; i < directive_count; i++)
        if (directives[i].type->clear)
            directives[i].type->clear(config, &directives[i]);
    free(config);
}

void config_get(const struct config *config, const struct directive *directive, struct buffer *text)
{
    directive->type->format(config, directive, text);
}

bool config_differs(const struct config *left, const struct config *right,
                    const struct directive *directive)
{
    struct buffer left_text = {0};
    struct buffer right_text = {0};
    config_get(left, directive, &left_text);
    config_get(right, directive, &right_text);
    bool differs = !slice_equal(buffer_slice(&left_text), buffer_slice(&right_text));
    buffer_free(&left_text);
    buffer_free(&right_text);
    return differs;
}

bool config_addresses_equal(const struct config_addresses *left,
                            const struct config_addresses *right)
{
    if (left->count != right->count)
        return false;
    for (size_t i = 0; i < left->count; i++)
        if (!address_equal(&left->items[i], &right->items[i]))
            return false;
    return true;
}

bool config_patterns_equal(const struct config_patterns *left, const struct config_patterns *right)
{
    if (left->count != right->count)
        return false;
    for (size_t i = 0; i < left->count; i++)
        if (strcmp(left->items[i], right->items[i]) != 0)
            return false;
    return true;
}
