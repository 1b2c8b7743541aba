/* Whatever a feed hears is read safely, and a key of any bytes is heard as itself. */
#include "fuzz.h"
#include "hearth/resp/framer.h"
#include "hearth/upstream/invalidation.h"

struct hearing {
    struct slice frame;
    struct slice last_key;
    size_t keys;
};

static void note_key(void *context, struct slice key)
{
    struct hearing *hearing = context;
    REQUIRE(fuzz_lies_within(key, hearing->frame));
    hearing->last_key = key;
    hearing->keys++;
}

static void hear_frames(struct slice input)
{
    struct resp_framer framer = {0};
    while (resp_frame(&framer, input) == RESP_COMPLETE) {
        struct slice frame = resp_framer_take(&framer, &input);
        char *copy = fuzz_exact_copy(frame.data, frame.length);
        struct hearing hearing = {.frame = {copy, frame.length}};
        enum invalidation_kind kind = invalidation_read(hearing.frame, note_key, &hearing);
        REQUIRE(kind != INVALIDATED_NOTHING || hearing.keys == 0);
        REQUIRE(kind == INVALIDATED_NOTHING || frame.data[0] == '>');
        free(copy);
    }
}

/* The key goes in a string that starts with `prefix`, between the other parts of the push. */
static void hear_key(const char *before, const char *prefix, struct slice key, const char *after)
{
    struct buffer push = {0};
    buffer_printf(&push, "%s$%zu\r\n%s", before, strlen(prefix) + key.length, prefix);
    buffer_append(&push, key);
    buffer_printf(&push, "\r\n%s", after);
    struct hearing hearing = {.frame = buffer_slice(&push)};
    REQUIRE(invalidation_read(hearing.frame, note_key, &hearing) == INVALIDATED_KEYS);
    REQUIRE(hearing.keys == 1 && slice_equal(hearing.last_key, key));
    buffer_free(&push);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {(const char *)data, size};
    hear_frames(input);
    hear_key(">2\r\n+invalidate\r\n*1\r\n", "", input, "");
    hear_key(">4\r\n+pmessage\r\n+*\r\n", "__keyspace@0__:", input, "+set\r\n");
    hear_key(">4\r\n+pmessage\r\n+*\r\n+__keyevent@0__:del\r\n", "", input, "");
    return 0;
}
