#include "hearth/proxy/route/pushes.h"

#include <ctype.h>

#include "hearth/proxy/route/binding.h"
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
    const struct call *call =
        client->queue.holds[HOLD_SUBSCRIPTION] ? link_oldest_call(link) : NULL;
    for (struct request *request = client->queue.oldest; call && request; request = request->next)
        if (&request->call == call)
            return command_is(request->command, TRAIT_SUBSCRIPTION) ? request : NULL;
    return NULL;
}

/* Passes the frame on with another number in place of `end`, its last element. */
static void push_with_number(struct client *client, struct slice frame, struct slice end,
                             int64_t number)
{
    struct buffer out = {0};
    buffer_append(&out, (struct slice){frame.data, (size_t)(end.data - frame.data)});
    resp_write_integer(&out, number);
    request_push(client, buffer_slice(&out));
    buffer_free(&out);
}

/* Channels and patterns are counted together, and shard channels on each node apart. */
static void pass_confirmation(struct client *client, struct private_link *own,
                              enum subscription kind, struct slice frame, struct slice count_bytes)
{
    const int *counts = own->subscriptions;
    int sibling = kind == SUBSCRIPTION_SHARD
                      ? 0
                      : counts[SUBSCRIPTION_CHANNEL] + counts[SUBSCRIPTION_PATTERN] - counts[kind];
    binding_set_subscriptions(client, own, kind, (int)resp_peek(count_bytes).number - sibling);
    push_with_number(client, frame, count_bytes, client->session.subscriptions[kind] + sibling);
}

static bool sort_confirmation(struct client *client, struct request *awaited,
                              struct private_link *own, struct slice frame)
{
    struct slice rest = frame;
    resp_read(&rest);
    struct slice name = resp_read(&rest).text;
    enum subscription kind = pushes_kind(name);
    bool asked_for = awaited && slice_is(name, awaited->command->name);
    resp_read(&rest); /* the channel */
    if (resp_peek(rest).type != RESP_INTEGER)
        return false;
    if (!asked_for && client->proxy->routing->moves_channels) {
        /* A plain client would never subscribe again, but it does reconnect. */
        client_finish(client, "the slot of a channel that it subscribes to has moved");
        return true;
    }
    pass_confirmation(client, own, kind, frame, rest);
    if (!asked_for)
        return true;
    /* There is one for each name given, or with no names one for each subscription. */
    return awaited->number > 0 ? --awaited->number > 0 : own->subscriptions[kind] > 0;
}

bool pushes_sort(struct client *client, struct private_link *own, struct slice frame)
{
    struct request *awaited = find_awaited(client, own->link);
    bool is_push = frame.data[0] == '>';
    /* In RESP2 they look like replies, but a subscriber can ask for nothing that is alike. */
    if (is_push || (frame.data[0] == '*' && own->profile.protocol == 2 &&
                    ((own->state & STATE_SUBSCRIBED) || awaited))) {
        struct slice rest = frame;
        resp_read(&rest);
        struct slice name = resp_read(&rest).text;
        if (is_one_of(name, "subscribe", "psubscribe", "ssubscribe") ||
            is_one_of(name, "unsubscribe", "punsubscribe", "sunsubscribe"))
            return sort_confirmation(client, awaited, own, frame);
        if (is_push && slice_is(name, "tracking-redir-broken")) {
            push_with_number(client, frame, rest, client->session.redirect_id);
            return true;
        }
        is_push |= is_one_of(name, "message", "pmessage", "smessage");
    }
    is_push |= (own->state & STATE_MONITOR) && is_monitor_line(frame);
    if (is_push)
        request_push(client, frame);
    return is_push;
}
