#include "hearth/config/password.h"

#include <ctype.h>

#include "hearth/base/memory.h"
#include "hearth/config/content.h"
#include "hearth/config/value.h"

static char **twin_of(struct config *config, const struct directive *directive)
{
    return (char **)(void *)((char *)config + directive->twin);
}

static bool parse_password(struct config *config, const struct directive *directive,
                           struct slice text, struct error *error)
{
    char *path = *twin_of(config, directive);
    if (path) /* it has yet to get its default */
        path[0] = '\0';
    return type_string.parse(config, directive, text, error);
}

const struct value_type type_password = {.placeholder = "PASSWORD",
                                         .form = FORM_WORD,
                                         .parse = parse_password,
                                         .format = value_format_string,
                                         .clear = value_clear_string,
                                         .unshare = value_unshare_string};

static const char *find_fault(struct slice line, struct slice rest)
{
    if (memchr(line.data, '\0', line.length))
        return "the file holds a NUL byte; if it is UTF-16, save it as UTF-8";
    for (size_t i = 0; i < rest.length; i++)
        if (!isspace((unsigned char)rest.data[i]))
            return "the file has several lines; it must hold the password and nothing else";
    return line.length ? NULL : "the file is empty";
}

char *password_parse(struct slice content, struct error *error)
{
    struct buffer text = {0};
    const char *problem = content_decode(content, &text);
    struct slice rest = buffer_slice(&text);
    struct slice line = text_skip_marks(text_take_line(&rest));
    if (!problem)
        problem = find_fault(line, rest);
    char *password = problem ? NULL : slice_copy(line);
    if (problem)
        error_set(error, "%s", problem);
    buffer_free(&text);
    return password;
}

static char *read_password(const char *path, struct error *error)
{
    struct buffer content = {0};
    const char *problem = content_read(path, &content, &(struct stat){0});
    char *password = problem ? NULL : password_parse(buffer_slice(&content), error);
    if (problem)
        error_set(error, "cannot read the file: %s", problem);
    buffer_free(&content);
    return password;
}

bool password_read_files(struct config *config, struct error *error)
{
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        const char *path = row->twin && !row->secret ? *(char **)value_field(config, row) : "";
        if (!*path)
            continue;
        char *password = read_password(path, error);
        if (!password)
            return error_set(error, "%s: %s", row->name, error->text);
        char **field = twin_of(config, row);
        free(*field);
        *field = password;
        if (field == &config->upstream_password)
            config->password_is_from_url = false;
    }
    return true;
}
