#include "hearth/config/file.h"

#include <ctype.h>
#include <errno.h>
#include <glob.h>

#include "hearth/base/memory.h"
#include "hearth/base/words.h"
#include "hearth/config/content.h"
#include "hearth/config/value.h"

enum {
    DEEPEST_INCLUDE = 16,
    MOST_FILES = 1024
};

struct open_file {
    struct stat status;
    const struct open_file *outer; /* the one that includes it */
};

struct reader {
    struct config *config;
    bool *seen; /* by directive: a list's first line replaces the default, and others add to it */
    struct buffer word;
    struct buffer phrase;
    const struct open_file *file;
    size_t file_count;
    struct error *error;
    bool located; /* the error names its file and line */
};

static bool include(struct reader *reader, struct slice pattern);

/* Text pasted from a web page or a word processor, which would become part of a value unseen. */
static const struct {
    const char *bytes;
    const char *name;
} lookalikes[] = {
    {"\xc2\xa0", "a no-break space"},        {"\xe2\x80\xaf", "a no-break space"},
    {"\xe2\x80\x8b", "a zero-width space"},  {BYTE_ORDER_MARK, "a zero-width space"},
    {"\xe2\x80\x98", "a typographic quote"}, {"\xe2\x80\x99", "a typographic quote"},
    {"\xe2\x80\x9c", "a typographic quote"}, {"\xe2\x80\x9d", "a typographic quote"},
    {"\xe2\x80\x93", "a typographic dash"},
};

static bool check_characters(struct slice word, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(lookalikes); i++)
        if (slice_contains(word, slice_of(lookalikes[i].bytes)))
            return error_set(error, "there is %s here; retype it, or put the value in \"quotes\"",
                             lookalikes[i].name);
    return true;
}

/* Skips spaces. False at the end of the line or at a comment. */
static bool find_word(struct slice *line)
{
    while (line->length && isspace((unsigned char)line->data[0]))
        *line = slice_after(*line, 1);
    return line->length && line->data[0] != '#';
}

static bool is_separator(char letter)
{
    return letter == '=' || letter == ':';
}

/* Also takes a separator that touches the name or stands alone. Any other starts the value. */
static struct slice take_name(struct slice *line)
{
    struct slice name = {line->data, 0};
    while (name.length < line->length && !isspace((unsigned char)name.data[name.length]) &&
           !is_separator(name.data[name.length]))
        name.length++;
    *line = slice_after(*line, name.length);

    struct slice rest = *line;
    if (find_word(&rest) && is_separator(rest.data[0]) &&
        (rest.data == line->data || rest.length == 1 || isspace((unsigned char)rest.data[1])))
        *line = slice_after(rest, 1);
    return name;
}

static bool take_word(struct reader *reader, const struct directive *directive, struct slice *line)
{
    const char *start = line->data;
    if (words_next(line, &reader->word) != WORDS_FOUND)
        return error_set(reader->error, "%s: unbalanced quotes", directive->name);
    if (!text_is_utf8((struct slice){start, (size_t)(line->data - start)}))
        return error_set(reader->error,
                         "%s: this is not UTF-8; save the file so, or write the bytes as \"\\xHH\"",
                         directive->name);
    struct slice word = buffer_slice(&reader->word);
    if (*start == '"' || *start == '\'' || word.length == 0)
        return true;

    /* Other formats' commas and comments would quietly become patterns that match nothing. */
    char last = word.data[word.length - 1];
    bool foreign = last == ',' || last == ';' || word.data[0] == ';' || slice_is(word, "//");
    if (foreign && directive->type->form == FORM_LIST)
        return error_set(reader->error,
                         "%s: only spaces separate items, and only # starts a comment",
                         directive->name);
    return check_characters(word, reader->error);
}

static bool read_items(struct reader *reader, const struct directive *directive, struct slice line)
{
    if (!reader->seen[directive - directives])
        directive->type->clear(reader->config, directive);
    reader->seen[directive - directives] = true;
    while (find_word(&line))
        if (!take_word(reader, directive, &line) ||
            !value_parse(reader->config, directive, buffer_slice(&reader->word), reader->error))
            return false;
    return true;
}

static bool read_value(struct reader *reader, const struct directive *directive, struct slice line)
{
    buffer_clear(&reader->phrase);
    for (size_t count = 0; find_word(&line); count++) {
        if (!take_word(reader, directive, &line))
            return false;
        if (count && directive->type->form == FORM_WORD)
            return error_set(reader->error,
                             "%s takes one value; if it has spaces, put it in quotes",
                             directive->name);
        if (count)
            buffer_append(&reader->phrase, SLICE(" "));
        buffer_append(&reader->phrase, buffer_slice(&reader->word));
    }
    struct slice value = buffer_slice(&reader->phrase);
    if (directive->type != &type_include)
        return value_parse(reader->config, directive, value, reader->error);
    return reader->file ? include(reader, value)
                        : error_set(reader->error, "only a file may include another");
}

static bool read_line(struct reader *reader, struct slice line)
{
    if (memchr(line.data, '\0', line.length))
        return error_set(reader->error, "there is a NUL byte here; if the file is UTF-16, save it "
                                        "as UTF-8");
    if (!find_word(&line))
        return true;

    struct slice name = take_name(&line);
    if (!check_characters(name, reader->error))
        return false;
    const struct directive *directive = directive_find(name, reader->error);
    bool has_value = find_word(&line);
    /* An unknown word on its own may be a password that slipped off the line above. */
    if (!directive && (!has_value || line.data[0] == '='))
        return error_set(reader->error, "expected a directive and its value");
    if (!directive)
        return false;
    if (!has_value)
        return error_set(reader->error, "%s needs a value%s", directive->name,
                         line.length ? "; if it starts with #, put it in quotes" : "");
    return directive->type->form == FORM_LIST ? read_items(reader, directive, line)
                                              : read_value(reader, directive, line);
}

static bool read_text(struct reader *reader, const char *name, struct slice content)
{
    struct buffer text = {0};
    const char *problem = content_decode(content, &text);
    bool sound = !problem || error_set(reader->error, "%s: %s", name, problem);
    struct slice rest = buffer_slice(&text);
    for (size_t number = 1; sound && rest.length; number++) {
        sound = read_line(reader, text_skip_marks(text_take_line(&rest)));
        if (!sound && !reader->located)
            error_set(reader->error, "%s:%zu: %s", name, number, reader->error->text);
    }
    reader->located = !sound;
    buffer_free(&text);
    return sound;
}

static const char *check_nesting(struct reader *reader, const struct open_file *file)
{
    size_t depth = 0;
    for (const struct open_file *outer = file->outer; outer; outer = outer->outer, depth++)
        if (outer->status.st_dev == file->status.st_dev &&
            outer->status.st_ino == file->status.st_ino)
            return "it is being read already, so the includes form a cycle";
    if (depth > DEEPEST_INCLUDE)
        return "includes are nested more than 16 deep";
    return ++reader->file_count > MOST_FILES ? "more than 1,024 files are included" : NULL;
}

static bool read_file(struct reader *reader, const char *path)
{
    struct open_file file = {.outer = reader->file};
    struct buffer content = {0};
    const char *problem = content_read(path, &content, &file.status);
    if (!problem)
        problem = check_nesting(reader, &file);
    reader->file = &file;
    bool sound = problem ? error_set(reader->error, "cannot read %s: %s", path, problem)
                         : read_text(reader, path, buffer_slice(&content));
    reader->file = file.outer;
    buffer_free(&content);
    return sound;
}

/* A folder that is missing is just empty. One that may not be read could hide anything. */
static int stops_search(const char *folder, int failure)
{
    (void)folder;
    return failure != ENOENT && failure != ENOTDIR;
}

static bool read_matches(struct reader *reader, const char *pattern)
{
    glob_t found;
    int status = glob(pattern, 0, stops_search, &found);
    bool sound = status == 0 || status == GLOB_NOMATCH ||
                 error_set(reader->error, "cannot list the files that match %s", pattern);
    for (size_t i = 0; sound && status == 0 && i < found.gl_pathc; i++)
        sound = read_file(reader, found.gl_pathv[i]);
    globfree(&found);
    return sound;
}

static bool include(struct reader *reader, struct slice pattern)
{
    if (memchr(pattern.data, '\0', pattern.length))
        return error_set(reader->error, "include: the value holds a NUL byte");
    char *path = slice_copy(pattern);
    bool sound =
        !*path || (strpbrk(path, "*?[") ? read_matches(reader, path) : read_file(reader, path));
    free(path);
    return sound;
}

static struct reader start_reading(struct config *config, struct error *error)
{
    return (struct reader){
        .config = config, .seen = memory_zeroed(directive_count, sizeof(bool)), .error = error};
}

static bool end_reading(struct reader *reader, bool sound)
{
    free(reader->seen);
    buffer_free(&reader->word);
    buffer_free(&reader->phrase);
    return sound;
}

bool config_file_parse(struct config *config, const char *name, struct slice content,
                       struct error *error)
{
    struct reader reader = start_reading(config, error);
    return end_reading(&reader, read_text(&reader, name, content));
}

bool config_file_read(struct config *config, const char *path, struct error *error)
{
    struct reader reader = start_reading(config, error);
    return end_reading(&reader, read_file(&reader, path));
}

bool config_file_include(struct config *config, const char *pattern, bool *seen,
                         struct error *error)
{
    struct reader reader = start_reading(config, error);
    memcpy(reader.seen, seen, directive_count * sizeof *seen);
    bool sound = include(&reader, slice_of(pattern));
    memcpy(seen, reader.seen, directive_count * sizeof *seen);
    return end_reading(&reader, sound);
}

/* For a variable. */
static bool parse_include(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    (void)directive;
    struct reader reader = start_reading(config, error);
    return end_reading(&reader, include(&reader, text));
}

/* It leaves nothing behind but what the files have set. */
static void format_include(const struct config *config, const struct directive *directive,
                           struct buffer *text)
{
    (void)config, (void)directive, (void)text;
}

const struct value_type type_include = {
    .placeholder = "FILE", .form = FORM_WORD, .parse = parse_include, .format = format_include};
