#include "hearth/config/environment.h"

#include <ctype.h>
#include <stdio.h>

#include "hearth/base/memory.h"
#include "hearth/config/config.h"

#define PREFIX "HEARTH_"

extern char **environ;

struct variable {
    char name[64];
};

static struct variable variable_of(const struct directive *directive)
{
    struct variable variable;
    snprintf(variable.name, sizeof variable.name, PREFIX "%s", directive->name);
    for (char *letter = variable.name; *letter; letter++)
        *letter = (char)(*letter == '-' ? '_' : toupper((unsigned char)*letter));
    return variable;
}

/* In the order of the table, so a password comes after the URL that may hold another. */
bool environment_apply(struct config *config, struct error *error)
{
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        struct variable variable = variable_of(row);
        const char *value = getenv(variable.name);
        if (value && *value && !config_set(config, row->name, value, error))
            return error_set(error, "%s: %s", variable.name, error->text);
    }
    return true;
}

static const struct directive *find_meant(struct slice name)
{
    if (!slice_starts_with(name, SLICE(PREFIX)) || slice_contains(name, SLICE("_PORT")) ||
        slice_contains(name, SLICE("_SERVICE_")))
        return NULL;
    char *typed = slice_copy(slice_after(name, strlen(PREFIX)));
    for (char *letter = typed; (letter = strchr(letter, '_'));)
        *letter = '-';
    const struct directive *meant = directive_nearest(slice_of(typed));
    free(typed);
    return meant;
}

void environment_find_typos(struct warnings *warnings)
{
    for (char **entry = environ; *entry; entry++) {
        struct slice value = slice_of(*entry);
        struct slice name = slice_split(&value, '=');
        const struct directive *meant = find_meant(name);
        if (!meant)
            continue;
        struct variable right = variable_of(meant);
        if (!slice_equal(name, slice_of(right.name)))
            warnings_add(warnings, LOG_WARNING,
                         "%.*s names no directive, and is passed over; did you mean %s?",
                         SLICE_PRINT(name), right.name);
    }
}
