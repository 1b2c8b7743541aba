#include "hearth/resp/framer.h"

enum {
    LONGEST_HEADER = 24,
    /* A script can return tables nested almost 8,000 deep. Nothing real goes deeper. */
    DEEPEST_NESTING = 8192
};

#define MOST_VALUES (UINT64_C(1) << 48)

static void finish_value(struct resp_framer *framer)
{
    framer->missing--;
    framer->nesting = 0;
    framer->place = FRAMER_AT_VALUE;
}

static enum resp_status open_aggregate(struct resp_framer *framer, char type, uint64_t count)
{
    /* An attribute precedes a value, and Redis 7.0 lets pushes fall inside other replies. */
    bool is_element = type != '|' && (type != '>' || framer->missing == 0);
    if (framer->missing == 0)
        framer->missing = 1;
    if (count > MOST_VALUES || framer->missing > MOST_VALUES || ++framer->nesting > DEEPEST_NESTING)
        return RESP_INVALID;
    framer->missing += type == '%' || type == '|' ? 2 * count : count;
    framer->missing -= is_element ? 1 : 0;
    if (count == 0 && is_element)
        framer->nesting = 0;
    return RESP_COMPLETE;
}

/* A line that holds at most a number. */
static enum resp_status scan_header(struct resp_framer *framer, struct slice rest)
{
    size_t end = 1;
    while (end < rest.length && rest.data[end] != '\r')
        if (++end > LONGEST_HEADER)
            return RESP_INVALID;
    if (end + 2 > rest.length)
        return RESP_INCOMPLETE;

    char type = rest.data[0];
    struct slice body = {rest.data + 1, end - 1};
    int64_t number = -1;
    bool sound = type == '_'   ? body.length == 0
                 : type == '#' ? slice_equal(body, SLICE("t")) || slice_equal(body, SLICE("f"))
                               : slice_to_integer(body, &number) && (type == ':' || number >= -1);
    if (!sound || rest.data[end + 1] != '\n')
        return RESP_INVALID;
    framer->scanned += end + 2;

    bool is_string = type == '$' || type == '=' || type == '!';
    if (type != ':' && number >= 0 && !is_string)
        return open_aggregate(framer, type, (uint64_t)number);
    if (framer->missing == 0)
        framer->missing = 1;
    if (is_string && number >= 0) {
        framer->payload = (uint64_t)number;
        framer->place = FRAMER_IN_PAYLOAD;
    } else {
        finish_value(framer);
    }
    return RESP_COMPLETE;
}

static enum resp_status scan_value(struct resp_framer *framer, struct slice rest)
{
    switch (rest.data[0]) {
    case '+':
    case '-':
    case ',':
    case '(':
        framer->missing += framer->missing == 0 ? 1 : 0;
        framer->place = FRAMER_IN_LINE;
        return RESP_COMPLETE;
    case '$':
    case '=':
    case '!':
    case ':':
    case '_':
    case '#':
    case '*':
    case '%':
    case '~':
    case '>':
    case '|':
        return scan_header(framer, rest);
    default:
        return RESP_INVALID;
    }
}

/* Passes `length` bytes and the line end that must follow them. */
static enum resp_status scan_to_line_end(struct resp_framer *framer, struct slice rest,
                                         size_t length)
{
    framer->scanned += length;
    if (rest.length < length + 2)
        return RESP_INCOMPLETE;
    if (memcmp(rest.data + length, "\r\n", 2) != 0)
        return RESP_INVALID;
    framer->scanned += 2;
    finish_value(framer);
    return RESP_COMPLETE;
}

static enum resp_status scan_step(struct resp_framer *framer, struct slice rest)
{
    if (framer->place == FRAMER_AT_VALUE)
        return scan_value(framer, rest);
    if (framer->place == FRAMER_IN_LINE) {
        const char *end = memchr(rest.data, '\r', rest.length);
        return scan_to_line_end(framer, rest, end ? (size_t)(end - rest.data) : rest.length);
    }
    size_t length = framer->payload < rest.length ? (size_t)framer->payload : rest.length;
    framer->payload -= length;
    return scan_to_line_end(framer, rest, length);
}

/* The size of a whole +OK or string, which is most replies, or zero. */
static size_t measure_common(struct slice input)
{
    if (slice_starts_with(input, SLICE("+OK\r\n")))
        return strlen("+OK\r\n");
    int64_t length = 0;
    size_t header = slice_starts_with(input, SLICE("$"))
                        ? resp_short_header(input.data, input.data + input.length, &length)
                        : 0;
    size_t whole = header + (size_t)length + 2;
    return header && whole <= input.length && memcmp(input.data + whole - 2, "\r\n", 2) == 0 ? whole
                                                                                             : 0;
}

enum resp_status resp_frame(struct resp_framer *framer, struct slice input)
{
    if (framer->missing == 0 && framer->scanned == 0) {
        framer->scanned = measure_common(input);
        if (framer->scanned)
            return RESP_COMPLETE;
    }
    while (framer->scanned < input.length) {
        enum resp_status status = scan_step(framer, slice_after(input, framer->scanned));
        if (status != RESP_COMPLETE || framer->missing == 0)
            return status;
    }
    return RESP_INCOMPLETE;
}
