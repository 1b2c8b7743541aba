#include "hearth/proxy/route/gather.h"

#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct part {
    struct buffer reply;
    struct slice rest; /* of it, while merging */
};

struct gather {
    enum command_spread spread;
    request_filter *then;
    size_t *part_of_key;
    size_t keys;
    struct request *last; /* until the first part is answered */
    size_t held;          /* bytes */
    size_t added;
    size_t due;
    size_t count;
    struct part parts[];
};

struct gather *gather_create(enum command_spread spread, size_t parts, request_filter *then)
{
    struct gather *gather = memory_zeroed(1, sizeof *gather + parts * sizeof(struct part));
    *gather = (struct gather){.spread = spread, .then = then, .due = parts, .count = parts};
    return gather;
}

void gather_set_order(struct gather *gather, size_t *part_of_key, size_t keys)
{
    gather->part_of_key = part_of_key;
    gather->keys = keys;
}

/* Takes the next value from each part. */
static int64_t combine_numbers(struct gather *gather, bool least)
{
    int64_t result = least ? INT64_MAX : 0;
    for (size_t i = 0; i < gather->count; i++) {
        int64_t number = resp_read(&gather->parts[i].rest).number;
        if (least)
            result = number < result ? number : result;
        else if (__builtin_add_overflow(result, number, &result))
            result = INT64_MAX;
    }
    return result;
}

static void merge_least(struct gather *gather, struct buffer *out)
{
    int64_t elements = 1;
    if (resp_peek(gather->parts[0].rest).type == RESP_AGGREGATE) {
        elements = combine_numbers(gather, true);
        resp_write_array(out, elements > 0 ? (size_t)elements : 0);
    }
    for (int64_t i = 0; i < elements; i++)
        resp_write_integer(out, combine_numbers(gather, true));
}

/* One part's reply, if that is the whole answer. */
static const struct part *choose_part(const struct gather *gather, struct random *random)
{
    bool any = gather->spread == SPREAD_ALL_ANY;
    size_t start = any ? (size_t)random_below(random, gather->count) : 0;
    const struct part *chosen = any ? &gather->parts[0] : NULL;
    for (size_t i = 0; i < gather->count; i++) {
        const struct part *part = &gather->parts[(start + i) % gather->count];
        enum resp_type type = resp_peek(part->rest).type;
        if (any ? type != RESP_ERROR && type != RESP_NULL : type == RESP_ERROR)
            return part;
        /* Such as UNKILLABLE, from the one node that has a script to kill. */
        if (any && type == RESP_ERROR && !resp_error_is(part->rest, "NOTBUSY"))
            chosen = part;
    }
    bool alike = gather->spread == SPREAD_ALL_SAME || gather->spread == SPREAD_KEYS_SAME;
    return alike || gather->count == 1 ? &gather->parts[0] : chosen;
}

static void merge(struct gather *gather, struct random *random, struct buffer *out)
{
    const struct part *chosen = choose_part(gather, random);
    if (chosen) {
        buffer_append(out, chosen->rest);
    } else if (gather->spread == SPREAD_ALL_LEAST) {
        merge_least(gather, out);
    } else if (gather->spread == SPREAD_ALL_JOINED) {
        resp_write_array(out, (size_t)combine_numbers(gather, false));
        for (size_t i = 0; i < gather->count; i++)
            buffer_append(out, gather->parts[i].rest);
    } else if (gather->spread == SPREAD_KEYS_IN_ORDER) {
        combine_numbers(gather, false); /* the headers */
        resp_write_array(out, gather->keys);
        for (size_t key = 0; key < gather->keys; key++)
            buffer_append(out, resp_skip(&gather->parts[gather->part_of_key[key]].rest));
    } else {
        resp_write_integer(out, combine_numbers(gather, false));
    }
}

static struct slice collect(struct request *request, struct slice reply, struct buffer *out)
{
    struct gather *gather = request->context;
    struct part *part = &gather->parts[request->number];
    /* What the upstream sends unasked from now on may be about this part. */
    if (gather->last)
        gather->last->precedes_pushes = true;
    gather->last = NULL;
    if (request->client && !client_is_closed(request->client)) {
        buffer_append(&part->reply, reply);
        gather->held += reply.length;
        request_count_gathered(request->client, reply.length, 0);
    }
    part->rest = buffer_slice(&part->reply);
    if (--gather->due > 0)
        return SLICE("");

    if (request->client && !client_is_closed(request->client)) {
        request_count_gathered(request->client, 0, gather->held);
        struct buffer merged = {0};
        merge(gather, &request->proxy->random, &merged);
        struct slice shown = buffer_slice(&merged);
        if (gather->then)
            shown = gather->then(request, shown, out);
        if (shown.data != out->data)
            buffer_append(out, shown);
        buffer_free(&merged);
    }
    for (size_t i = 0; i < gather->count; i++)
        buffer_free(&gather->parts[i].reply);
    free(gather->part_of_key);
    free(gather);
    return buffer_slice(out);
}

void gather_add(struct gather *gather, struct request *request)
{
    request->filter = collect;
    request->context = gather;
    request->number = gather->added++;
    /* An earlier part may have failed at once. */
    request->precedes_pushes = gather->due < gather->count;
    gather->last = request->precedes_pushes ? NULL : request;
    request->call.in_pieces = false;
}
