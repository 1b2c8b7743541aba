#include "hearth/upstream/invalidation.h"

#include "hearth/resp/reader.h"

typedef void key_callback(void *context, struct slice key);

static enum invalidation_kind read_invalidation(struct slice rest, key_callback *changed,
                                                void *context)
{
    struct resp_value keys = resp_read(&rest);
    if (keys.type != RESP_AGGREGATE)
        return keys.type == RESP_NULL ? INVALIDATED_EVERYTHING : INVALIDATED_GARBLED;
    for (int64_t i = 0; i < keys.number; i++) {
        struct resp_value key = resp_read(&rest);
        if (key.type != RESP_TEXT)
            return INVALIDATED_GARBLED;
        changed(context, key.text);
    }
    return INVALIDATED_KEYS;
}

/* The key and the event are the channel's end and the message, in either order. */
static enum invalidation_kind read_event(struct slice rest, key_callback *changed, void *context)
{
    resp_read(&rest); /* the pattern */
    struct slice channel = resp_read(&rest).text;
    struct resp_value message = resp_read(&rest);
    struct slice form = slice_split(&channel, ':');
    bool named_by_key = slice_starts_with(form, SLICE("__keyspace@"));
    if (message.type != RESP_TEXT ||
        (!named_by_key && !slice_starts_with(form, SLICE("__keyevent@"))))
        return INVALIDATED_GARBLED;
    /* A miss changes nothing, and Hearth's own fills cause them. */
    if (!slice_equal(named_by_key ? message.text : channel, SLICE("keymiss")))
        changed(context, named_by_key ? channel : message.text);
    return INVALIDATED_KEYS;
}

enum invalidation_kind invalidation_read(struct slice frame, key_callback *changed, void *context)
{
    if (!slice_starts_with(frame, SLICE(">")))
        return INVALIDATED_NOTHING;
    resp_read(&frame);
    struct slice kind = resp_read(&frame).text;
    if (slice_equal(kind, SLICE("invalidate")))
        return read_invalidation(frame, changed, context);
    if (slice_equal(kind, SLICE("pmessage")))
        return read_event(frame, changed, context);
    return slice_equal(kind, SLICE("psubscribe")) ? INVALIDATED_NOTHING : INVALIDATED_KEYS;
}
