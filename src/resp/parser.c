#include "hearth/resp/parser.h"

#include <stdio.h>

#include "hearth/base/memory.h"
#include "hearth/base/words.h"
#include "hearth/resp/writer.h"

enum {
    LONGEST_LINE = 64 * 1024,
    UNAUTHENTICATED_ARGUMENTS = 10,
    UNAUTHENTICATED_BULK_LENGTH = 16 * 1024,
    /* A request with more than these has its storage freed by the next one. */
    KEPT_ARGUMENTS = 4096,
    KEPT_BYTES = 256 * 1024
};

#define MALFORMED INT64_MIN

/* One pass over a multibulk request. */
struct scan {
    const char *at;
    const char *end;
    const struct resp_limits *limits;
    struct resp_request *request;
    bool irregular; /* a line end was not CRLF, which Redis tolerates */
};

static enum resp_status refuse(struct resp_request *request, const char *problem)
{
    snprintf(request->problem, sizeof request->problem, "%s", problem);
    return RESP_INVALID;
}

static bool is_line_end(const char *at)
{
    return memcmp(at, "\r\n", 2) == 0;
}

/* Like Redis, sees no line end beyond a NUL. */
static const char *find_in_line(const char *at, const char *end, char wanted)
{
    for (; at < end && *at; at++)
        if (*at == wanted)
            return at;
    return NULL;
}

static enum resp_status scan_any_header(struct scan *scan, char mark, int64_t *number)
{
    const char *line_end = find_in_line(scan->at, scan->end, '\r');
    if (!line_end && scan->end - scan->at > LONGEST_LINE)
        return refuse(scan->request,
                      mark == '*' ? "too big mbulk count string" : "too big bulk count string");
    if (!line_end || scan->end - line_end < 2)
        return RESP_INCOMPLETE;
    if (*scan->at != mark) {
        snprintf(scan->request->problem, sizeof scan->request->problem, "expected '$', got '%c'",
                 *scan->at);
        return RESP_INVALID;
    }
    if (!slice_to_integer((struct slice){scan->at + 1, (size_t)(line_end - scan->at - 1)}, number))
        *number = MALFORMED;
    scan->irregular |= !is_line_end(line_end);
    scan->at = line_end + 2;
    return RESP_COMPLETE;
}

/* Nearly every header is a few plain digits. */
static inline enum resp_status scan_header(struct scan *scan, char mark, int64_t *number)
{
    size_t size = scan->at < scan->end && *scan->at == mark
                      ? resp_short_header(scan->at, scan->end, number)
                      : 0;
    scan->at += size;
    return size ? RESP_COMPLETE : scan_any_header(scan, mark, number);
}

static enum resp_status scan_count(struct scan *scan, size_t *count)
{
    int64_t number = 0;
    enum resp_status status = scan_header(scan, '*', &number);
    if (status != RESP_COMPLETE)
        return status;
    if (number == MALFORMED || number > INT32_MAX)
        return refuse(scan->request, "invalid multibulk length");
    if (number > UNAUTHENTICATED_ARGUMENTS && scan->limits->unauthenticated)
        return refuse(scan->request, "unauthenticated multibulk length");
    *count = number > 0 ? (size_t)number : 0;
    return RESP_COMPLETE;
}

static enum resp_status scan_argument(struct scan *scan, struct slice *argument)
{
    int64_t length = 0;
    enum resp_status status = scan_header(scan, '$', &length);
    if (status != RESP_COMPLETE)
        return status;
    if (length < 0 || (uint64_t)length > scan->limits->max_bulk_length)
        return refuse(scan->request, "invalid bulk length");
    if (length > UNAUTHENTICATED_BULK_LENGTH && scan->limits->unauthenticated)
        return refuse(scan->request, "unauthenticated bulk length");
    *argument = (struct slice){scan->at, (size_t)length};
    if (scan->end - scan->at - 2 < length)
        return RESP_INCOMPLETE;
    scan->irregular |= !is_line_end(scan->at + length);
    scan->at += length + 2;
    return RESP_COMPLETE;
}

static void add_argument(struct resp_request *request, struct slice argument)
{
    if (request->count == request->capacity) {
        request->capacity = request->capacity ? request->capacity * 2 : 16;
        request->arguments = memory_resize(request->arguments, request->capacity * sizeof argument);
    }
    request->arguments[request->count++] = argument;
}

/* Collects the arguments only on a pass that starts at the beginning. */
static enum resp_status scan_multibulk(struct resp_parser *parser, struct slice input,
                                       const struct resp_limits *limits,
                                       struct resp_request *request, bool *irregular)
{
    struct scan scan = {input.data + parser->checked, input.data + input.length, limits, request,
                        false};
    bool fresh = parser->checked == 0;
    size_t remaining = parser->remaining;
    enum resp_status status = fresh ? scan_count(&scan, &remaining) : RESP_COMPLETE;
    if (status != RESP_COMPLETE)
        return status;

    request->count = 0;
    for (; remaining > 0; remaining--) {
        size_t checked = (size_t)(scan.at - input.data);
        struct slice argument = {0};
        status = scan_argument(&scan, &argument);
        if (status != RESP_COMPLETE) {
            *parser = (struct resp_parser){checked, remaining,
                                           (size_t)(scan.at - input.data) + argument.length + 2};
            return status;
        }
        if (fresh)
            add_argument(request, argument);
    }
    *parser = (struct resp_parser){0};
    request->consumed = (size_t)(scan.at - input.data);
    request->bytes = (struct slice){input.data, request->consumed};
    *irregular = scan.irregular;
    return RESP_COMPLETE;
}

size_t resp_parse_usual(struct slice input, struct slice *arguments, size_t *count)
{
    const char *at = input.data;
    const char *end = at + input.length;
    int64_t announced = 0;
    size_t header = at < end && *at == '*' ? resp_short_header(at, end, &announced) : 0;
    if (header == 0 || (size_t)announced > *count)
        return 0;
    at += header;
    for (int64_t i = 0; i < announced; i++) {
        int64_t length = 0;
        header = at < end && *at == '$' ? resp_short_header(at, end, &length) : 0;
        if (header == 0 || end - at - (int64_t)header - 2 < length ||
            !is_line_end(at + header + length))
            return 0;
        arguments[i] = (struct slice){at + header, (size_t)length};
        at += header + (size_t)length + 2;
    }
    *count = (size_t)announced;
    return (size_t)(at - input.data);
}

void resp_parse_trusted(struct slice bytes, struct resp_request *request)
{
    static const struct resp_limits none = {.max_bulk_length = SIZE_MAX};
    struct resp_parser parser = {0};
    bool irregular;
    scan_multibulk(&parser, bytes, &none, request, &irregular);
}

/* Takes the request from `rewritten`, so that the upstream only ever sees the regular form. */
static enum resp_status adopt_rewritten(struct resp_request *request, size_t consumed)
{
    resp_parse_trusted(buffer_slice(&request->rewritten), request);
    request->consumed = consumed;
    return RESP_COMPLETE;
}

static enum resp_status parse_inline(struct slice input, struct resp_request *request)
{
    const char *line_end = find_in_line(input.data, input.data + input.length, '\n');
    if (!line_end)
        return input.length > LONGEST_LINE ? refuse(request, "too big inline request")
                                           : RESP_INCOMPLETE;
    size_t consumed = (size_t)(line_end - input.data) + 1;
    struct slice line = {input.data, consumed - 1};
    struct buffer word = {0};
    struct buffer words = {0};
    size_t count = 0;
    enum words_result result;
    for (; (result = words_next(&line, &word)) == WORDS_FOUND; count++)
        resp_write_bulk(&words, buffer_slice(&word));
    buffer_free(&word);

    buffer_clear(&request->rewritten);
    resp_write_array(&request->rewritten, count);
    buffer_move(&request->rewritten, &words);
    if (result == WORDS_UNBALANCED)
        return refuse(request, "unbalanced quotes in request");
    return adopt_rewritten(request, consumed);
}

enum resp_status resp_parse(struct resp_parser *parser, struct slice input,
                            const struct resp_limits *limits, struct resp_request *request)
{
    if (request->capacity > KEPT_ARGUMENTS || request->rewritten.capacity > KEPT_BYTES)
        resp_request_free(request);
    if (input.length == 0)
        return RESP_INCOMPLETE;
    if (input.data[0] != '*')
        return parse_inline(input, request);

    bool resumed = parser->checked > 0;
    bool irregular = false;
    enum resp_status status = scan_multibulk(parser, input, limits, request, &irregular);
    if (status == RESP_COMPLETE && resumed)
        status = scan_multibulk(parser, input, limits, request, &irregular);
    if (status != RESP_COMPLETE || !irregular)
        return status;

    buffer_clear(&request->rewritten);
    resp_write_command(&request->rewritten, request->arguments, request->count);
    return adopt_rewritten(request, request->consumed);
}

void resp_request_free(struct resp_request *request)
{
    free(request->arguments);
    buffer_free(&request->rewritten);
    *request = (struct resp_request){0};
}
