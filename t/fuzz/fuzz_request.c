/* The request parser finds the same requests however the bytes arrive, and forwards sound ones. */
#include "fuzz.h"
#include "hearth/resp/parser.h"

/* What goes upstream must mean exactly what Hearth took it to mean. */
static void check_request(const struct resp_request *request)
{
    if (request->count == 0)
        return;
    struct buffer expected = {0};
    buffer_printf(&expected, "*%zu\r\n", request->count);
    for (size_t i = 0; i < request->count; i++) {
        REQUIRE(fuzz_lies_within(request->arguments[i], request->bytes));
        buffer_printf(&expected, "$%zu\r\n", request->arguments[i].length);
        buffer_append(&expected, request->arguments[i]);
        buffer_append(&expected, SLICE("\r\n"));
    }
    REQUIRE(slice_equal(request->bytes, buffer_slice(&expected)));

    struct resp_request again = {0};
    resp_parse_trusted(buffer_slice(&expected), &again);
    REQUIRE(again.count == request->count);
    for (size_t i = 0; i < again.count; i++)
        REQUIRE(slice_equal(again.arguments[i], request->arguments[i]));
    resp_request_free(&again);
    buffer_free(&expected);
}

/* The short way may pass a request over, but never reads one otherwise than the parser does. */
static void check_short_way(struct slice input, enum resp_status status,
                            const struct resp_request *request)
{
    struct slice arguments[8];
    size_t count = COUNT_OF(arguments);
    size_t length = resp_parse_usual(input, arguments, &count);
    if (length == 0)
        return;
    REQUIRE(status == RESP_COMPLETE && request->consumed == length && request->count == count);
    REQUIRE(slice_equal(request->bytes, (struct slice){input.data, length}));
    for (size_t i = 0; i < count; i++)
        REQUIRE(slice_equal(arguments[i], request->arguments[i]));
}

static struct buffer transcribe(struct slice input, size_t step, const struct resp_limits *limits)
{
    struct buffer transcript = {0};
    struct resp_parser parser = {0};
    struct resp_request request = {0};
    enum resp_status status = RESP_INCOMPLETE;
    size_t arrived = 0;
    while (status != RESP_INVALID && (status == RESP_COMPLETE || arrived < input.length)) {
        if (status == RESP_INCOMPLETE)
            arrived = arrived + step < input.length ? arrived + step : input.length;
        char *copy = fuzz_exact_copy(input.data, arrived);
        status = resp_parse(&parser, (struct slice){copy, arrived}, limits, &request);
        if (!limits->unauthenticated)
            check_short_way((struct slice){copy, arrived}, status, &request);
        if (status == RESP_COMPLETE) {
            REQUIRE(request.consumed > 0 && request.consumed <= arrived);
            check_request(&request);
            buffer_printf(&transcript, "%zu arguments in %zu:", request.count, request.consumed);
            if (request.count)
                buffer_append(&transcript, request.bytes);
            input = slice_after(input, request.consumed);
            arrived -= request.consumed;
        }
        free(copy);
    }
    if (status == RESP_INVALID) {
        REQUIRE(request.problem[0]);
        buffer_printf(&transcript, "invalid: %s", request.problem);
    }
    resp_request_free(&request);
    return transcript;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* As in Redis, whether a longer line is too long depends on when its end arrives. */
    struct slice input = {(const char *)data, size < 64 * KIBIBYTE ? size : 64 * KIBIBYTE};
    struct resp_limits limits = {.max_bulk_length = MEBIBYTE, .unauthenticated = size % 2};
    struct buffer whole = transcribe(input, input.length, &limits);
    struct buffer split = transcribe(input, fuzz_trickle(input.length), &limits);
    REQUIRE(slice_equal(buffer_slice(&whole), buffer_slice(&split)));
    buffer_free(&whole);
    buffer_free(&split);
    return 0;
}
