/*
 * The request parser: multibulk and inline, with Redis's limits and error texts. It resumes
 * where it stopped, and allocates nothing for a length that is only announced. A connection has
 * a parser; a thread needs just one `resp_request`, which each complete request overwrites.
 */
#ifndef HEARTH_RESP_PARSER_H
#define HEARTH_RESP_PARSER_H

#include "hearth/base/buffer.h"

enum resp_status {
    RESP_COMPLETE,
    RESP_INCOMPLETE,
    RESP_INVALID
};

/* Progress through an incomplete request. Starts zeroed. */
struct resp_parser {
    size_t checked;   /* bytes known to be sound */
    size_t remaining; /* arguments after those */
    size_t awaited;   /* bytes up to the end of the next, if its length is known */
};

struct resp_limits {
    size_t max_bulk_length;
    bool unauthenticated; /* Redis's tighter limits before login */
};

/* Starts zeroed. Its slices last while the input does, until the next parse. */
struct resp_request {
    struct slice *arguments;
    size_t count;       /* zero for an empty request, which gets no reply */
    struct slice bytes; /* well-formed multibulk, whatever was sent; the arguments lie in it */
    size_t consumed;    /* of the input */
    char problem[64];   /* with RESP_INVALID: what follows "ERR Protocol error: " */
    size_t capacity;
    struct buffer rewritten;
};

/* The size of a complete header whose number is 1 to 99999, or zero for any other. */
static inline size_t resp_short_header(const char *at, const char *end, int64_t *number)
{
    enum {
        LONGEST = sizeof "$99999\r\n" - 1
    };
    if (end - at < 4 || at[1] < '1' || at[1] > '9')
        return 0;
    size_t room = end - at < LONGEST ? (size_t)(end - at) : LONGEST;
    int64_t value = at[1] - '0';
    size_t size = 2;
    for (; size + 2 < room && at[size] >= '0' && at[size] <= '9'; size++)
        value = value * 10 + (at[size] - '0');
    *number = value;
    return memcmp(at + size, "\r\n", 2) == 0 ? size + 2 : 0;
}

/* `input` starts at the request's first byte every time. */
enum resp_status resp_parse(struct resp_parser *parser, struct slice input,
                            const struct resp_limits *limits, struct resp_request *request);
/*
 * The short way for the usual request: complete and regular, with at most `*count` arguments, each
 * of 1 to 99999 bytes. Returns its length, or zero for any other.
 */
size_t resp_parse_usual(struct slice input, struct slice *arguments, size_t *count);
/* For bytes that were parsed before, or that Hearth wrote. */
void resp_parse_trusted(struct slice bytes, struct resp_request *request);
void resp_request_free(struct resp_request *request);

#endif
