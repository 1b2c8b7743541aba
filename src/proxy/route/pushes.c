#include "hearth/proxy/route/pushes.h"

#include <ctype.h>

#include "hearth/proxy/client/request.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

static bool is_one_of(struct slice word, const char *plain, const char *pattern, const char *shard)
{
    return slice_is(word, plain) || slice_is(word, pattern) || slice_is(word, shard);
}

enum subscription pushes_kind(struct slice name)
{
    if (slice_is(name, "ssubscribe") || slice_is(name, "sunsubscribe"))
        return SUBSCRIPTION_SHARD;
    return name.data[0] == 'p' ? SUBSCRIPTION_PATTERN : SUBSCRIPTION_CHANNEL;
}

/* Such as: +1700000000.000001 [0 127.0.0.1:50000] "get" "key" */
static bool is_monitor_line(struct slice frame)
{
    struct slice time = slice_split(&frame, ' ');
    return time.length > 1 && time.data[0] == '+' && isdigit((unsigned char)time.data[1]) &&
           slice_starts_with(frame, SLICE("["));
}

/* The request to subscribe or unsubscribe that the link is working on, if any. */
static struct request *find_awaited(const struct client *client, const struct link *link)
{
    const struct call *call = client->holds[HOLD_ALL] ? link_oldest_call(link) : NULL;
    for (struct request *request = client->oldest; call && request; request = request->next)
        if (&request->call == call && (request->command->role == ROLE_SUBSCRIBE ||
                                       request->command->role == ROLE_UNSUBSCRIBE))
            return request;
    return NULL;
}

/* Channels and patterns are counted together, and shard channels on each node apart. */
static void pass_confirmation(struct client *client, int counts[SUBSCRIPTION_KINDS],
                              enum subscription kind, struct slice frame, struct slice count_bytes)
{
    int *totals = client->subscriptions;
    int sibling = kind == SUBSCRIPTION_SHARD
                      ? 0
                      : counts[SUBSCRIPTION_CHANNEL] + counts[SUBSCRIPTION_PATTERN] - counts[kind];
    int count = (int)resp_peek(count_bytes).number - sibling;
    totals[kind] += count - counts[kind];
    counts[kind] = count;
    client->upstream_state &= ~(unsigned)STATE_SUBSCRIBED;
    if (totals[SUBSCRIPTION_CHANNEL] || totals[SUBSCRIPTION_PATTERN] || totals[SUBSCRIPTION_SHARD])
        client->upstream_state |= STATE_SUBSCRIBED;

    struct buffer out = {0};
    buffer_append(&out, (struct slice){frame.data, (size_t)(count_bytes.data - frame.data)});
    resp_write_integer(&out, totals[kind] + sibling);
    request_push(client, buffer_slice(&out));
    buffer_free(&out);
}

static bool sort_confirmation(struct client *client, struct request *awaited,
                              int counts[SUBSCRIPTION_KINDS], struct slice frame)
{
    struct slice rest = frame;
    resp_read(&rest);
    struct slice name = resp_read(&rest).text;
    enum subscription kind = pushes_kind(name);
    bool asked_for = awaited && slice_is(name, awaited->command->name);
    resp_read(&rest); /* the channel */
    if (resp_peek(rest).type != RESP_INTEGER)
        return false;
    if (!asked_for && worker_is_clustered(client->proxy)) {
        /* A plain client would never subscribe again, but it does reconnect. */
        client_finish(client, "the slot of a channel that it subscribes to has moved");
        return true;
    }
    pass_confirmation(client, counts, kind, frame, rest);
    if (!asked_for)
        return true;
    /* There is one for each name given, or with no names one for each subscription. */
    return awaited->number > 0 ? --awaited->number > 0 : counts[kind] > 0;
}

bool pushes_sort(struct client *client, const struct link *link, int counts[SUBSCRIPTION_KINDS],
                 struct slice frame)
{
    struct request *awaited = find_awaited(client, link);
    bool subscribed =
        counts[SUBSCRIPTION_CHANNEL] || counts[SUBSCRIPTION_PATTERN] || counts[SUBSCRIPTION_SHARD];
    bool is_push = frame.data[0] == '>';
    /* In RESP2 they look like replies, but a subscriber can ask for nothing that is alike. */
    if (is_push ||
        (frame.data[0] == '*' && client->profile.protocol == 2 && (subscribed || awaited))) {
        struct slice rest = frame;
        resp_read(&rest);
        struct slice name = resp_peek(rest).text;
        if (is_one_of(name, "message", "pmessage", "smessage"))
            is_push = true;
        else if (is_one_of(name, "subscribe", "psubscribe", "ssubscribe") ||
                 is_one_of(name, "unsubscribe", "punsubscribe", "sunsubscribe"))
            return sort_confirmation(client, awaited, counts, frame);
    }
    is_push |= (client->upstream_state & STATE_MONITOR) && is_monitor_line(frame);
    if (is_push)
        request_push(client, frame);
    return is_push;
}
