/* A view of bytes that someone else owns. It may hold NULs and need not end in one. */
#ifndef HEARTH_BASE_SLICE_H
#define HEARTH_BASE_SLICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const char *data;
    size_t length;
};

/* For string literals. */
#define SLICE(literal) ((struct slice){"" literal, sizeof(literal) - 1})
/* The two arguments that "%.*s" takes. */
#define SLICE_PRINT(slice) (int)(slice).length, (slice).data

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline struct slice slice_after(struct slice whole, size_t count)
{
    return (struct slice){whole.data + count, whole.length - count};
}

static inline bool slice_equal(struct slice left, struct slice right)
{
    return left.length == right.length &&
           (left.length == 0 || memcmp(left.data, right.data, left.length) == 0);
}

static inline bool slice_starts_with(struct slice whole, struct slice prefix)
{
    return whole.length >= prefix.length &&
           slice_equal((struct slice){whole.data, prefix.length}, prefix);
}

/* Ignores letter case and, as Redis does for options, everything after a NUL. */
bool slice_is(struct slice text, const char *word);

bool slice_contains(struct slice whole, struct slice part);

/* Takes what precedes the next separator off `rest`, or all of it if there is none. */
struct slice slice_split(struct slice *rest, char separator);

/* Accepts just the decimal forms that Redis does: no spaces, plus sign or leading zeros. */
bool slice_to_integer(struct slice text, int64_t *value);

struct digits {
    char text[24];
};

/* The result lies in `digits`. */
struct slice slice_from_integer(int64_t value, struct digits *digits);

/* A NUL-terminated copy, which the caller frees. */
char *slice_copy(struct slice text);

#endif
