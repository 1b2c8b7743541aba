#include "hearth/config/file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hearth/base/memory.h"
#include "hearth/base/text.h"
#include "hearth/base/words.h"
#include "hearth/config/value.h"

#define MAX_FILE_SIZE MEBIBYTE

struct reader {
    struct config *config;
    bool *seen; /* by directive: a list's first line replaces the default, and others add to it */
    struct buffer word;
    struct buffer phrase;
    struct error *error;
};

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

/* Checks only how bytes are grouped, which is enough to tell other encodings apart. */
static bool is_utf8(struct slice text)
{
    unsigned owed = 0;
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if ((owed > 0) != ((byte & 0xc0) == 0x80))
            return false;
        owed = owed ? owed - 1 : (unsigned)((byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0));
    }
    return owed == 0;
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
    if (!is_utf8((struct slice){start, (size_t)(line->data - start)}))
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
    return value_parse(reader->config, directive, buffer_slice(&reader->phrase), reader->error);
}

static bool read_line(struct reader *reader, struct slice line)
{
    if (memchr(line.data, '\0', line.length))
        return error_set(reader->error, "there is a NUL byte here; if the file is UTF-16, save it "
                                        "as UTF-8");
    line = text_skip_marks(line);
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

static bool read_lines(struct config *config, const char *name, struct slice text,
                       struct error *error)
{
    struct reader reader = {
        .config = config, .seen = memory_zeroed(directive_count, sizeof(bool)), .error = error};
    bool sound = true;
    for (size_t number = 1; sound && text.length; number++)
        sound = read_line(&reader, text_take_line(&text)) ||
                error_set(error, "%s:%zu: %s", name, number, error->text);
    free(reader.seen);
    buffer_free(&reader.word);
    buffer_free(&reader.phrase);
    return sound;
}

bool config_file_parse(struct config *config, const char *name, struct slice content,
                       struct error *error)
{
    if (!text_is_utf16(content))
        return read_lines(config, name, content, error);

    struct buffer text = {0};
    bool parsed = text_decode_utf16(content, &text)
                      ? read_lines(config, name, buffer_slice(&text), error)
                      : error_set(error, "%s: this UTF-16 cannot be read; save it as UTF-8", name);
    buffer_free(&text);
    return parsed;
}

/* NULL, or why it failed. */
static const char *read_all(int descriptor, struct buffer *content)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0)
        return strerror(errno);
    if (S_ISFIFO(status.st_mode))
        return "it is a pipe, which a reload would find empty";
    while (buffer_length(content) <= MAX_FILE_SIZE) {
        ssize_t count = read(descriptor, buffer_reserve(content, 16 * KIBIBYTE), 16 * KIBIBYTE);
        if (count == 0)
            return NULL;
        if (count < 0 && errno != EINTR)
            return strerror(errno);
        content->end += count > 0 ? (size_t)count : 0;
    }
    return "it is larger than 1 MiB";
}

bool config_file_read(struct config *config, const char *path, struct error *error)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return error_set(error, "cannot read %s: %s", path, strerror(errno));

    struct buffer content = {0};
    const char *problem = read_all(descriptor, &content);
    close(descriptor);
    bool parsed = problem ? error_set(error, "cannot read %s: %s", path, problem)
                          : config_file_parse(config, path, buffer_slice(&content), error);
    buffer_free(&content);
    return parsed;
}
