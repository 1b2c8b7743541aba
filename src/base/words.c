#include "hearth/base/words.h"

#include <ctype.h>

static char take(struct slice *line)
{
    char letter = line->data[0];
    *line = slice_after(*line, 1);
    return letter;
}

static int hex_value(char digit)
{
    return isdigit((unsigned char)digit) ? digit - '0' : tolower((unsigned char)digit) - 'a' + 10;
}

/* What follows a backslash between double quotes. */
static char take_escape(struct slice *line)
{
    static const char names[] = "nrtba";
    static const char meanings[] = "\n\r\t\b\a";
    char letter = take(line);
    if (letter == 'x' && line->length >= 2 && isxdigit((unsigned char)line->data[0]) &&
        isxdigit((unsigned char)line->data[1])) {
        int high = hex_value(take(line));
        return (char)(high * 16 + hex_value(take(line)));
    }
    const char *name = memchr(names, letter, sizeof names - 1);
    if (name)
        return meanings[name - names];
    return letter;
}

static enum words_result take_quoted(struct slice *line, char quote, struct buffer *word)
{
    while (line->length) {
        char letter = take(line);
        if (letter == quote) {
            bool ends = line->length == 0 || isspace((unsigned char)line->data[0]);
            return ends ? WORDS_FOUND : WORDS_UNBALANCED;
        }
        if (letter == '\\' && line->length && (quote == '"' || line->data[0] == '\''))
            letter = take_escape(line);
        buffer_append(word, (struct slice){&letter, 1});
    }
    return WORDS_UNBALANCED;
}

enum words_result words_next(struct slice *line, struct buffer *word)
{
    buffer_clear(word);
    while (line->length && isspace((unsigned char)line->data[0]))
        take(line);
    if (line->length == 0)
        return WORDS_END;

    while (line->length) {
        char letter = take(line);
        if (letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n')
            break;
        if (letter == '"' || letter == '\'')
            return take_quoted(line, letter, word);
        buffer_append(word, (struct slice){&letter, 1});
    }
    return WORDS_FOUND;
}
