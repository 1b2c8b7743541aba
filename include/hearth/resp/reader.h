/*
 * Decodes the few replies that Hearth must understand. Each call takes from the front of `rest`
 * and returns views into it. Past the end, or on bad bytes, there are only RESP_NOTHING values.
 */
#ifndef HEARTH_RESP_READER_H
#define HEARTH_RESP_READER_H

#include "hearth/base/slice.h"

enum resp_type {
    RESP_NOTHING,
    RESP_NULL,
    RESP_TEXT,
    RESP_ERROR,
    RESP_INTEGER,
    RESP_AGGREGATE
};

struct resp_value {
    enum resp_type type;
    struct slice text; /* empty unless it is text or an error */
    int64_t number;    /* an integer, or how many elements follow (a map's pairs count twice) */
};

/* Of an aggregate this takes just the header. */
struct resp_value resp_read(struct slice *rest);
/* Takes a value with all that is nested in it, and returns its bytes. */
struct slice resp_skip(struct slice *rest);

static inline struct resp_value resp_peek(struct slice bytes)
{
    return resp_read(&bytes);
}

/* The bytes of the value under `name`, in a map or a flat array of pairs. Empty if absent. */
struct slice resp_find(struct slice map, const char *name);
/* Whether an array or set holds this text. */
bool resp_holds(struct slice aggregate, const char *text);

static inline bool resp_is_error(struct slice reply)
{
    return reply.length > 0 && (reply.data[0] == '-' || reply.data[0] == '!');
}

/* Whether it is an error whose text starts so. */
bool resp_error_is(struct slice reply, const char *start);

#endif
