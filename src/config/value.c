/* What all types share, and those that are words rather than numbers or lists. */
#include "hearth/config/value.h"

#include <ctype.h>

#include "hearth/base/memory.h"

bool value_parse(struct config *config, const struct directive *directive, struct slice text,
                 struct error *error)
{
    if (memchr(text.data, '\0', text.length))
        return error_set(error, "%s: the value holds a NUL byte", directive->name);
    if (directive->type->form == FORM_LIST && (text.length == 0 || slice_is(text, "none"))) {
        directive->type->clear(config, directive);
        return true;
    }
    return directive->type->parse(config, directive, text, error) ||
           error_set(error, "%s: %s", directive->name, error->text);
}

static bool needs_quotes(struct slice word)
{
    for (size_t i = 0; i < word.length; i++)
        if (!isgraph((unsigned char)word.data[i]) || strchr("\"'#,;", word.data[i]))
            return true;
    return word.length == 0;
}

void value_append_word(struct buffer *line, struct slice word)
{
    if (buffer_length(line))
        buffer_append(line, SLICE(" "));
    if (!needs_quotes(word)) {
        buffer_append(line, word);
        return;
    }
    buffer_append(line, SLICE("\""));
    for (size_t i = 0; i < word.length; i++) {
        unsigned char letter = (unsigned char)word.data[i];
        if (letter == '"' || letter == '\\')
            buffer_printf(line, "\\%c", letter);
        else if (iscntrl(letter))
            buffer_printf(line, "\\x%02x", letter);
        else
            buffer_printf(line, "%c", letter);
    }
    buffer_append(line, SLICE("\""));
}

static bool parse_boolean(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    bool *field = value_field(config, directive);
    *field = slice_is(text, "yes");
    return *field || slice_is(text, "no") || error_set(error, "expected yes or no");
}

static void format_boolean(const struct config *config, const struct directive *directive,
                           struct buffer *text)
{
    const bool *field = value_view(config, directive);
    buffer_append(text, slice_of(*field ? "yes" : "no"));
}

const struct value_type type_boolean = {
    .placeholder = "yes|no", .parse = parse_boolean, .format = format_boolean};

/* The table checks that every such field is an enum which is compatible with unsigned. */
static bool parse_choice(struct config *config, const struct directive *directive,
                         struct slice text, struct error *error)
{
    const char *const *choices = directive->choices;
    unsigned *field = value_field(config, directive);
    for (unsigned i = 0; choices[i]; i++) {
        if (slice_is(text, choices[i])) {
            *field = i;
            return true;
        }
    }
    error_set(error, "expected %s", choices[0]);
    for (unsigned i = 1; choices[i]; i++)
        error_set(error, "%s%s%s", error->text, choices[i + 1] ? ", " : " or ", choices[i]);
    return false;
}

static void format_choice(const struct config *config, const struct directive *directive,
                          struct buffer *text)
{
    const unsigned *field = value_view(config, directive);
    buffer_append(text, slice_of(directive->choices[*field]));
}

const struct value_type type_choice = {.parse = parse_choice, .format = format_choice};

void value_clear_string(struct config *config, const struct directive *directive)
{
    char **field = value_field(config, directive);
    free(*field);
    *field = NULL;
}

void value_unshare_string(struct config *config, const struct directive *directive)
{
    char **field = value_field(config, directive);
    *field = slice_copy(slice_of(*field));
}

static bool parse_string(struct config *config, const struct directive *directive,
                         struct slice text, struct error *error)
{
    (void)error;
    char **field = value_field(config, directive);
    free(*field);
    *field = slice_copy(text);
    if (field == &config->upstream_user)
        config->user_is_from_url = false;
    if (field == &config->upstream_password)
        config->password_is_from_url = false;
    return true;
}

void value_format_string(const struct config *config, const struct directive *directive,
                         struct buffer *text)
{
    char *const *field = value_view(config, directive);
    buffer_append(text, slice_of(*field));
}

const struct value_type type_string = {.form = FORM_WORD,
                                       .parse = parse_string,
                                       .format = value_format_string,
                                       .clear = value_clear_string,
                                       .unshare = value_unshare_string};

static bool parse_tls_protocols(struct config *config, const struct directive *directive,
                                struct slice text, struct error *error)
{
    bool older = false;
    bool newer = false;
    while (text.length) {
        struct slice name = slice_split(&text, ' ');
        if (slice_is(name, "TLSv1.2"))
            older = true;
        else if (slice_is(name, "TLSv1.3"))
            newer = true;
        else if (name.length)
            return error_set(error, "expected TLSv1.2, TLSv1.3 or both");
    }
    const char *names = "TLSv1.2 TLSv1.3"; /* also for "", as in Redis */
    if (older != newer)
        names = older ? "TLSv1.2" : "TLSv1.3";
    return parse_string(config, directive, slice_of(names), error);
}

const struct value_type type_tls_protocols = {.placeholder = "VERSION ...",
                                              .parse = parse_tls_protocols,
                                              .format = value_format_string,
                                              .clear = value_clear_string,
                                              .unshare = value_unshare_string};
