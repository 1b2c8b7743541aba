/* The framer finds the same replies however the bytes arrive, and the reader stays inside them. */
#include "fuzz.h"
#include "hearth/resp/framer.h"
#include "hearth/resp/reader.h"

static void read_everything(struct slice bytes)
{
    REQUIRE(fuzz_lies_within(resp_find(bytes, "id"), bytes));
    resp_holds(bytes, "write");
    REQUIRE(!resp_error_is(bytes, "MOVED") || resp_is_error(bytes));

    struct slice rest = bytes;
    REQUIRE(fuzz_lies_within(resp_skip(&rest), bytes));
    REQUIRE(fuzz_lies_within(rest, bytes));

    for (rest = bytes;;) {
        size_t before = rest.length;
        struct resp_value value = resp_read(&rest);
        if (value.type == RESP_NOTHING)
            return;
        REQUIRE(rest.length < before && fuzz_lies_within(value.text, bytes));
        REQUIRE(value.type != RESP_AGGREGATE || value.number >= 0);
    }
}

/* Lists where each reply ends. With `streaming`, pieces are taken as those of a large reply are. */
static struct buffer transcribe(struct slice input, size_t step, bool streaming)
{
    struct buffer transcript = {0};
    struct resp_framer framer = {0};
    enum resp_status status = RESP_INCOMPLETE;
    size_t arrived = 0;
    while (status != RESP_INVALID && (status == RESP_COMPLETE || arrived < input.length)) {
        if (status == RESP_INCOMPLETE)
            arrived = arrived + step < input.length ? arrived + step : input.length;
        char *copy = fuzz_exact_copy(input.data, arrived);
        struct slice rest = {copy, arrived};
        status = resp_frame(&framer, rest);
        REQUIRE(framer.scanned <= arrived);
        if (status == RESP_COMPLETE || (status == RESP_INCOMPLETE && streaming)) {
            struct slice taken = resp_framer_take(&framer, &rest);
            input = slice_after(input, taken.length);
            arrived = rest.length;
            if (!streaming)
                read_everything(taken);
        }
        if (status == RESP_COMPLETE)
            buffer_printf(&transcript, "%zu ", input.length);
        free(copy);
    }
    buffer_printf(&transcript, "%s", status == RESP_INVALID ? "invalid" : "sound");
    return transcript;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {(const char *)data, size};
    read_everything(input);

    struct buffer whole = transcribe(input, size, false);
    for (int streaming = 0; streaming <= 1; streaming++) {
        struct buffer split = transcribe(input, fuzz_trickle(size), streaming);
        REQUIRE(slice_equal(buffer_slice(&whole), buffer_slice(&split)));
        buffer_free(&split);
    }
    buffer_free(&whole);
    return 0;
}
