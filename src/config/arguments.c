#include "hearth/config/arguments.h"

#include <unistd.h>

#include "hearth/base/memory.h"
#include "hearth/config/url.h"
#include "hearth/config/value.h"

const struct action_flag action_flags[] = {
    {"--check-config", NULL, ACTION_CHECK_CONFIG, "Check the file and the flags, then exit."},
    {"--check-upstream", NULL, ACTION_CHECK_UPSTREAM,
     "Report what the upstream allows and how to mend the rest, then exit."},
    {"--help", "-h", ACTION_HELP, "List every flag with its default, then exit."},
    {"--version", "-v", ACTION_VERSION, "Print the version, then exit."},
    {0},
};

static const struct action_flag *find_action(const char *word)
{
    for (const struct action_flag *flag = action_flags; flag->name; flag++)
        if (strcmp(word, flag->name) == 0 ||
            (flag->short_name && strcmp(word, flag->short_name) == 0))
            return flag;
    return NULL;
}

static bool is_flag(const char *word)
{
    return strncmp(word, "--", 2) == 0 || find_action(word);
}

static void conceal(const struct directive *directive, char *word)
{
    struct slice secret = slice_of(word);
    if (directive->type == &type_upstreams)
        secret = url_credentials(secret);
    else if (!directive->secret)
        return;
    memset(word + (secret.data - word), '*', secret.length);
}

/* As redis-server does, takes one argument with spaces for several items, unless it is a path. */
static void append_argument(struct buffer *value, const struct directive *directive, char *word)
{
    struct slice text = slice_of(word);
    bool several = strchr(word, ' ') && !slice_starts_with(text, SLICE("unix:"));
    if (directive->type->form == FORM_LIST && !several)
        value_append_word(value, text);
    else
        buffer_printf(value, "%s%s", buffer_length(value) ? " " : "", word);
    conceal(directive, word);
}

/* Each override replaces a whole list, so the flags for one list are gathered into one. */
static void add_override(struct arguments *arguments, const struct directive *directive,
                         struct slice value)
{
    struct config_override *override = arguments->overrides;
    struct config_override *end = override + arguments->override_count;
    while (override < end &&
           (directive->type->form != FORM_LIST || override->name != directive->name))
        override++;

    struct buffer whole = {0};
    if (override < end)
        buffer_printf(&whole, "%s ", override->value);
    else
        arguments->override_count++;
    buffer_append(&whole, value);
    free((char *) override->value);
    *override = (struct config_override){directive->name, slice_copy(buffer_slice(&whole))};
    buffer_free(&whole);
}

static bool names_config_file(const char *word)
{
    const char *extension = strrchr(word, '.');
    return extension && strcmp(extension, ".conf") == 0 && access(word, F_OK) == 0;
}

/* Takes --NAME VALUE... or --NAME=VALUE. Returns how many words that was, or 0 on failure. */
static int take_directive(struct arguments *arguments, char **words, int count, struct error *error)
{
    char *name = words[0] + strlen("--");
    size_t length = strcspn(name, "=");
    const struct directive *directive = directive_find((struct slice){name, length}, error);
    if (!directive)
        return 0;

    int taken = 1;
    if (!name[length]) {
        if (directive->secret && count > 1)
            taken++; /* a password may start with hyphens */
        while (taken < count && !is_flag(words[taken]))
            taken++;
        if (taken == 1)
            return error_set(error, "--%s needs a value", directive->name);
        if (taken > 2 && directive->type->form == FORM_WORD)
            return error_set(error, "--%s takes one value; a configuration file comes first",
                             directive->name);
        if (taken > 2 && names_config_file(words[taken - 1]))
            return error_set(error, "a configuration file comes first, before --%s",
                             directive->name);
    }

    struct buffer value = {0};
    if (name[length])
        append_argument(&value, directive, name + length + 1);
    for (int i = 1; i < taken; i++)
        append_argument(&value, directive, words[i]);
    add_override(arguments, directive, buffer_slice(&value));
    buffer_free(&value);
    return taken;
}

static bool set_action(struct arguments *arguments, enum arguments_action action,
                       struct error *error)
{
    if (arguments->action != ACTION_RUN && arguments->action != action)
        return error_set(error, "give only one of --check-config, --check-upstream, --help and "
                                "--version");
    arguments->action = action;
    return true;
}

static bool set_path(struct arguments *arguments, const char *word, struct error *error)
{
    if (word[0] == '-')
        return error_set(error, "a flag starts with two hyphens; hearth --help lists them all");
    if (strstr(word, "://"))
        return error_set(error, "a URL goes after --upstream");
    if (arguments->path)
        return error_set(error, "give only one configuration file");
    arguments->path = slice_copy(slice_of(word));
    return true;
}

static int take_argument(struct arguments *arguments, char **words, int count, struct error *error)
{
    const struct action_flag *flag = find_action(words[0]);
    if (flag)
        return set_action(arguments, flag->action, error) ? 1 : 0;
    if (is_flag(words[0]))
        return take_directive(arguments, words, count, error);
    return set_path(arguments, words[0], error) ? 1 : 0;
}

bool arguments_parse(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    *arguments =
        (struct arguments){.overrides = memory_zeroed((size_t)argc, sizeof *arguments->overrides)};
    arguments->command = memory_zeroed((size_t)argc + 1, sizeof *argv);
    for (int i = 0; i < argc; i++)
        arguments->command[i] = slice_copy(slice_of(argv[i]));
    for (int next = 1; next < argc;) {
        int taken = take_argument(arguments, argv + next, argc - next, error);
        if (taken == 0) {
            arguments_free(arguments);
            return false;
        }
        next += taken;
    }
    return true;
}

void arguments_free(struct arguments *arguments)
{
    for (size_t i = 0; i < arguments->override_count; i++)
        free((char *)arguments->overrides[i].value);
    free(arguments->overrides);
    for (char **word = arguments->command; word && *word; word++)
        free(*word);
    free(arguments->command);
    free(arguments->path);
    *arguments = (struct arguments){0};
}
