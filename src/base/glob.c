#include "hearth/base/glob.h"

/* `*at` is just past the opening bracket, and is left past the closing one. */
static bool match_set(struct slice pattern, size_t *at, char letter)
{
    size_t i = *at;
    bool negated = i < pattern.length && pattern.data[i] == '^';
    bool found = false;
    for (i += negated ? 1 : 0; i < pattern.length && pattern.data[i] != ']'; i++) {
        char first = pattern.data[i];
        char last = first;
        if (first == '\\' && i + 1 < pattern.length) {
            first = last = pattern.data[++i];
        } else if (i + 2 < pattern.length && pattern.data[i + 1] == '-') {
            i += 2;
            last = pattern.data[i];
        }
        found |= (letter >= first && letter <= last) || (letter >= last && letter <= first);
    }
    *at = i < pattern.length ? i + 1 : i;
    return found != negated;
}

static bool match_one(struct slice pattern, size_t *at, char letter)
{
    char token = pattern.data[(*at)++];
    if (token == '?')
        return true;
    if (token == '[')
        return match_set(pattern, at, letter);
    if (token == '\\' && *at < pattern.length)
        token = pattern.data[(*at)++];
    return token == letter;
}

/* Only the latest star is ever retried, so no pattern takes exponential time. */
bool glob_match(struct slice pattern, struct slice text)
{
    size_t at = 0;
    size_t after_star = 0;
    size_t star_end = 0;
    for (size_t i = 0; i < text.length;) {
        if (at < pattern.length && pattern.data[at] == '*') {
            after_star = ++at;
            star_end = i;
            if (at == pattern.length)
                return true;
        } else if (at < pattern.length && match_one(pattern, &at, text.data[i])) {
            i++;
        } else if (after_star) {
            at = after_star;
            i = ++star_end;
        } else {
            return false;
        }
    }
    while (at < pattern.length && pattern.data[at] == '*')
        at++;
    return at == pattern.length;
}

struct slice glob_prefix(struct slice pattern)
{
    size_t length = 0;
    while (length < pattern.length && !strchr("*?[\\", pattern.data[length]))
        length++;
    return (struct slice){pattern.data, length};
}
