#include "hearth/base/slice.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "hearth/base/memory.h"

bool slice_is(struct slice text, const char *word)
{
    size_t length = strlen(word);
    return text.length >= length && strncasecmp(text.data, word, length) == 0 &&
           (text.length == length || text.data[length] == '\0');
}

bool slice_contains(struct slice whole, struct slice part)
{
    for (; whole.length >= part.length; whole = slice_after(whole, 1))
        if (slice_starts_with(whole, part))
            return true;
    return false;
}

struct slice slice_split(struct slice *rest, char separator)
{
    const char *found = rest->length ? memchr(rest->data, separator, rest->length) : NULL;
    struct slice first = {rest->data, found ? (size_t)(found - rest->data) : rest->length};
    if (rest->length)
        *rest = slice_after(*rest, first.length + (found ? 1 : 0));
    return first;
}

bool slice_to_integer(struct slice text, int64_t *value)
{
    bool negative = text.length > 0 && text.data[0] == '-';
    struct slice digits = negative ? slice_after(text, 1) : text;
    if (digits.length == 0 || digits.length > 19 || (digits.data[0] == '0' && text.length > 1))
        return false;

    uint64_t magnitude = 0;
    for (size_t i = 0; i < digits.length; i++) {
        if (digits.data[i] < '0' || digits.data[i] > '9')
            return false;
        magnitude = magnitude * 10 + (uint64_t)(digits.data[i] - '0');
    }
    if (magnitude > (uint64_t)INT64_MAX + (negative ? 1 : 0))
        return false;
    *value = negative ? -(int64_t)(magnitude - 1) - 1 : (int64_t)magnitude;
    return true;
}

struct slice slice_from_integer(int64_t value, struct digits *digits)
{
    snprintf(digits->text, sizeof digits->text, "%" PRId64, value);
    return slice_of(digits->text);
}

char *slice_copy(struct slice text)
{
    char *copy = memory_allocate(text.length + 1);
    if (text.length)
        memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    return copy;
}
