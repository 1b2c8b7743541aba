#include "hearth/upstream/feed_setup.h"

#include "hearth/base/glob.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/silent_changes.h"

#define SETTING "notify-keyspace-events"

const char *feed_mode_name(enum feed_mode mode)
{
    static const char *const names[] = {"none", "keyspace", "tracking", "broadcast"};
    return names[mode];
}

static void conclude(struct negotiation *negotiation, enum feed_mode mode)
{
    negotiation->mode = mode;
    negotiation->done(negotiation->owner);
}

/* A server that is busy or loading is asked again later, not judged by its errors. */
static bool gives_up_for_now(struct negotiation *negotiation, struct slice reply)
{
    if (!control_is_setback(reply))
        return false;
    error_set(&negotiation->reason, "the upstream says: %.*s", SLICE_PRINT(resp_peek(reply).text));
    conclude(negotiation, FEED_NONE);
    return true;
}

/* The prefix of a cache-keys pattern. False if another covers it: Redis allows no overlap. */
static bool find_prefix(const struct config_patterns *patterns, size_t index, struct slice *prefix)
{
    *prefix = glob_prefix(slice_of(patterns->items[index]));
    for (size_t i = 0; i < patterns->count; i++) {
        struct slice other = glob_prefix(slice_of(patterns->items[i]));
        if (slice_starts_with(*prefix, other) && (other.length < prefix->length || i < index))
            return false;
    }
    return true;
}

static void on_tracking(void *context, struct slice reply)
{
    struct negotiation *negotiation = context;
    if (gives_up_for_now(negotiation, reply))
        return;
    enum config_invalidation wish = negotiation->context->config->invalidation;
    const char *obstacle = wish == INVALIDATION_AUTO ? negotiation->obstacle.text : "";
    if (resp_is_error(reply)) {
        error_set(&negotiation->reason, "CLIENT TRACKING is refused (%.*s)%s%s",
                  SLICE_PRINT(resp_peek(reply).text), *obstacle ? ", and " : "", obstacle);
        conclude(negotiation, FEED_NONE);
        return;
    }
    negotiation->hears_flushes = true;
    error_set(&negotiation->reason, "%s",
              *obstacle ? obstacle : "set by the invalidation directive");
    conclude(negotiation, wish == INVALIDATION_BROADCAST ? FEED_BROADCAST : FEED_TRACKING);
}

/* The links do the tracking. Here it shows that the server allows it, and brings the flushes. */
static void try_tracking(struct negotiation *negotiation, control_callback *callback)
{
    control_send(negotiation->link, callback, negotiation, "CLIENT TRACKING on OPTIN");
}

static void try_broadcast(struct negotiation *negotiation)
{
    const struct config_patterns *patterns = &negotiation->context->config->cache_keys;
    struct slice *words = memory_zeroed(4 + 2 * patterns->count, sizeof *words);
    size_t count = 0;
    words[count++] = SLICE("CLIENT");
    words[count++] = SLICE("TRACKING");
    words[count++] = SLICE("on");
    words[count++] = SLICE("BCAST");
    for (size_t i = 0; i < patterns->count; i++) {
        struct slice prefix;
        if (find_prefix(patterns, i, &prefix) && prefix.length > 0) {
            words[count++] = SLICE("PREFIX");
            words[count++] = prefix;
        }
    }
    struct buffer command = {0};
    resp_write_command(&command, words, count);
    control_send_bytes(negotiation->link, on_tracking, negotiation, buffer_slice(&command));
    buffer_free(&command);
    free(words);
}

static void do_without_keyspace(struct negotiation *negotiation)
{
    if (negotiation->context->config->invalidation == INVALIDATION_AUTO) {
        try_tracking(negotiation, on_tracking);
        return;
    }
    negotiation->reason = negotiation->obstacle;
    conclude(negotiation, FEED_NONE);
}

static void on_flush_tracking(void *context, struct slice reply)
{
    struct negotiation *negotiation = context;
    if (gives_up_for_now(negotiation, reply))
        return;
    negotiation->hears_flushes = !resp_is_error(reply);
    error_set(&negotiation->reason, "the upstream %s keyspace notifications",
              negotiation->form ? "publishes" : "is assumed to publish");
    conclude(negotiation, FEED_KEYSPACE);
}

static void on_subscribed(void *context, struct slice reply)
{
    struct negotiation *negotiation = context;
    if (resp_is_error(reply))
        error_set(&negotiation->obstacle,
                  "PSUBSCRIBE is refused (%.*s); give Hearth's user +psubscribe and allchannels",
                  SLICE_PRINT(resp_peek(reply).text));
    if (--negotiation->subscriptions_due > 0 || gives_up_for_now(negotiation, reply))
        return;
    if (negotiation->obstacle.text[0])
        do_without_keyspace(negotiation);
    else
        try_tracking(negotiation, on_flush_tracking);
}

static void subscribe_to(struct negotiation *negotiation, const char *form, struct slice prefix)
{
    negotiation->subscriptions_due++;
    control_send(negotiation->link, on_subscribed, negotiation, "PSUBSCRIBE __%s@*__:%b*", form,
                 prefix.data, prefix.length);
}

/* When the setting cannot be read, either form may be the one in use. */
static void subscribe(struct negotiation *negotiation)
{
    const struct config_patterns *patterns = &negotiation->context->config->cache_keys;
    for (size_t i = 0; i < patterns->count && negotiation->form != 'E'; i++) {
        struct slice prefix;
        if (find_prefix(patterns, i, &prefix))
            subscribe_to(negotiation, "keyspace", prefix);
    }
    if (negotiation->form != 'K' || negotiation->subscriptions_due == 0)
        subscribe_to(negotiation, "keyevent", SLICE(""));
}

static void on_setting(void *context, struct slice reply);

static void on_enabled(void *context, struct slice reply)
{
    struct negotiation *negotiation = context;
    if (gives_up_for_now(negotiation, reply))
        return;
    if (!resp_is_error(reply)) {
        control_send(negotiation->link, on_setting, negotiation, "CONFIG GET " SETTING);
        return;
    }
    error_set(&negotiation->obstacle, "CONFIG SET " SETTING " is refused (%.*s)",
              SLICE_PRINT(resp_peek(reply).text));
    do_without_keyspace(negotiation);
}

static void on_setting(void *context, struct slice reply)
{
    struct negotiation *negotiation = context;
    if (gives_up_for_now(negotiation, reply))
        return;
    struct slice flags = resp_peek(resp_find(reply, SETTING)).text;
    /* Others may rely on the form that is on already, and a second would double the traffic. */
    const char *missing = slice_contains(flags, SLICE("E")) ? "A" : "KA";
    negotiation->form = audit_notification_form(flags);
    if (negotiation->form) {
        subscribe(negotiation);
    } else if (resp_is_error(reply)) {
        error_set(&negotiation->obstacle,
                  "CONFIG GET is refused, so keyspace notifications cannot be checked; if " SETTING
                  " has KA, set upstream-notifications assume");
        do_without_keyspace(negotiation);
    } else if (negotiation->context->config->upstream_notifications == NOTIFICATIONS_ENABLE &&
               !negotiation->tried_to_enable) {
        negotiation->tried_to_enable = true;
        control_send(negotiation->link, on_enabled, negotiation, "CONFIG SET " SETTING " %b%s",
                     flags.data, flags.length, missing);
    } else {
        error_set(
            &negotiation->obstacle,
            "keyspace notifications are off or incomplete; to use them, run CONFIG SET " SETTING
            " %.*s%s on the upstream or set upstream-notifications enable",
            SLICE_PRINT(flags), missing);
        do_without_keyspace(negotiation);
    }
}

void negotiation_start(struct negotiation *negotiation, struct link *link,
                       const struct upstream_context *context, void (*done)(void *owner),
                       void *owner)
{
    *negotiation =
        (struct negotiation){.link = link, .context = context, .done = done, .owner = owner};
    const struct config *config = context->config;
    if (config->invalidation == INVALIDATION_TRACKING)
        try_tracking(negotiation, on_tracking);
    else if (config->invalidation == INVALIDATION_BROADCAST)
        try_broadcast(negotiation);
    else if (config->upstream_notifications == NOTIFICATIONS_ASSUME)
        subscribe(negotiation);
    else
        control_send(link, on_setting, negotiation, "CONFIG GET " SETTING);
}
