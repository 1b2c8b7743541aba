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

static void conclude(struct feed_setup *setup, enum feed_mode mode)
{
    setup->mode = mode;
    setup->done(setup->owner);
}

/* A server that is busy or loading is asked again later, not judged by its errors. */
static bool gives_up_for_now(struct feed_setup *setup, struct slice reply)
{
    if (!control_is_setback(reply))
        return false;
    error_set(&setup->reason, "the upstream says: %.*s", SLICE_PRINT(resp_peek(reply).text));
    conclude(setup, FEED_NONE);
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
    struct feed_setup *setup = context;
    if (gives_up_for_now(setup, reply))
        return;
    enum config_invalidation wish = setup->context->config->invalidation;
    const char *obstacle = wish == INVALIDATION_AUTO ? setup->obstacle.text : "";
    if (resp_is_error(reply)) {
        error_set(&setup->reason, "CLIENT TRACKING is refused (%.*s)%s%s",
                  SLICE_PRINT(resp_peek(reply).text), *obstacle ? ", and " : "", obstacle);
        conclude(setup, FEED_NONE);
        return;
    }
    setup->hears_flushes = true;
    error_set(&setup->reason, "%s", *obstacle ? obstacle : "set by the invalidation directive");
    conclude(setup, wish == INVALIDATION_BROADCAST ? FEED_BROADCAST : FEED_TRACKING);
}

/* The links do the tracking. Here it shows that the server allows it, and brings the flushes. */
static void try_tracking(struct feed_setup *setup, control_callback *callback)
{
    control_send(setup->link, callback, setup, "CLIENT TRACKING on OPTIN");
}

static void try_broadcast(struct feed_setup *setup)
{
    const struct config_patterns *patterns = &setup->context->config->cache_keys;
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
    control_send_bytes(setup->link, on_tracking, setup, buffer_slice(&command));
    buffer_free(&command);
    free(words);
}

static void do_without_keyspace(struct feed_setup *setup)
{
    if (setup->context->config->invalidation == INVALIDATION_AUTO) {
        try_tracking(setup, on_tracking);
        return;
    }
    setup->reason = setup->obstacle;
    conclude(setup, FEED_NONE);
}

static void on_flush_tracking(void *context, struct slice reply)
{
    struct feed_setup *setup = context;
    if (gives_up_for_now(setup, reply))
        return;
    setup->hears_flushes = !resp_is_error(reply);
    error_set(&setup->reason, "the upstream %s keyspace notifications",
              setup->form ? "publishes" : "is assumed to publish");
    conclude(setup, FEED_KEYSPACE);
}

static void on_subscribed(void *context, struct slice reply)
{
    struct feed_setup *setup = context;
    if (resp_is_error(reply))
        error_set(&setup->obstacle,
                  "PSUBSCRIBE is refused (%.*s); give Hearth's user +psubscribe and allchannels",
                  SLICE_PRINT(resp_peek(reply).text));
    if (--setup->subscriptions_due > 0 || gives_up_for_now(setup, reply))
        return;
    if (setup->obstacle.text[0])
        do_without_keyspace(setup);
    else
        try_tracking(setup, on_flush_tracking);
}

static void subscribe_to(struct feed_setup *setup, const char *form, struct slice prefix)
{
    setup->subscriptions_due++;
    control_send(setup->link, on_subscribed, setup, "PSUBSCRIBE __%s@*__:%b*", form, prefix.data,
                 prefix.length);
}

/* When the setting cannot be read, either form may be the one in use. */
static void subscribe(struct feed_setup *setup)
{
    const struct config_patterns *patterns = &setup->context->config->cache_keys;
    for (size_t i = 0; i < patterns->count && setup->form != 'E'; i++) {
        struct slice prefix;
        if (find_prefix(patterns, i, &prefix))
            subscribe_to(setup, "keyspace", prefix);
    }
    if (setup->form != 'K' || setup->subscriptions_due == 0)
        subscribe_to(setup, "keyevent", SLICE(""));
}

static void on_setting(void *context, struct slice reply);

static void on_enabled(void *context, struct slice reply)
{
    struct feed_setup *setup = context;
    if (gives_up_for_now(setup, reply))
        return;
    if (!resp_is_error(reply)) {
        control_send(setup->link, on_setting, setup, "CONFIG GET " SETTING);
        return;
    }
    error_set(&setup->obstacle, "CONFIG SET " SETTING " is refused (%.*s)",
              SLICE_PRINT(resp_peek(reply).text));
    do_without_keyspace(setup);
}

static void on_setting(void *context, struct slice reply)
{
    struct feed_setup *setup = context;
    if (gives_up_for_now(setup, reply))
        return;
    struct slice flags = resp_peek(resp_find(reply, SETTING)).text;
    /* Others may rely on the form that is on already, and a second would double the traffic. */
    const char *missing = slice_contains(flags, SLICE("E")) ? "A" : "KA";
    setup->form = silent_changes_notification_form(flags);
    if (setup->form) {
        subscribe(setup);
    } else if (resp_is_error(reply)) {
        error_set(&setup->obstacle,
                  "CONFIG GET is refused, so keyspace notifications cannot be checked; if " SETTING
                  " has KA, set upstream-notifications assume");
        do_without_keyspace(setup);
    } else if (setup->context->config->upstream_notifications == NOTIFICATIONS_ENABLE &&
               !setup->tried_to_enable) {
        setup->tried_to_enable = true;
        control_send(setup->link, on_enabled, setup, "CONFIG SET " SETTING " %b%s", flags.data,
                     flags.length, missing);
    } else {
        error_set(
            &setup->obstacle,
            "keyspace notifications are off or incomplete; to use them, run CONFIG SET " SETTING
            " %.*s%s on the upstream or set upstream-notifications enable",
            SLICE_PRINT(flags), missing);
        do_without_keyspace(setup);
    }
}

void feed_setup_start(struct feed_setup *setup, struct link *link,
                      const struct upstream_context *context, void (*done)(void *owner),
                      void *owner)
{
    *setup = (struct feed_setup){.link = link, .context = context, .done = done, .owner = owner};
    const struct config *config = context->config;
    if (config->invalidation == INVALIDATION_TRACKING)
        try_tracking(setup, on_tracking);
    else if (config->invalidation == INVALIDATION_BROADCAST)
        try_broadcast(setup);
    else if (config->upstream_notifications == NOTIFICATIONS_ASSUME)
        subscribe(setup);
    else
        control_send(link, on_setting, setup, "CONFIG GET " SETTING);
}
