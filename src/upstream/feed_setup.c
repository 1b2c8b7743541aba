#include "hearth/upstream/feed_setup.h"

#include <inttypes.h>

#include "hearth/base/glob.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/quirks.h"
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
    setup->is_postponed = true;
    conclude(setup, FEED_NONE);
    return true;
}

static bool is_auto(const struct feed_setup *setup)
{
    return setup->context->config->invalidation == INVALIDATION_AUTO &&
           setup->plan.mode == FEED_NONE;
}

static size_t count_prefixes(const struct feed_setup *setup)
{
    size_t narrowed = setup->plan.coverage.count;
    return narrowed ? narrowed : setup->context->config->cache_keys.count;
}

/* The plan's, or that of a cache-keys pattern. False if another covers it: Redis allows no overlap.
 */
static bool find_prefix(const struct feed_setup *setup, size_t index, struct slice *prefix)
{
    const struct config_patterns *patterns = &setup->context->config->cache_keys;
    if (setup->plan.coverage.count) {
        *prefix = prefix_text(&setup->plan.coverage.prefixes[index]);
        return true;
    }
    *prefix = glob_prefix(slice_of(patterns->items[index]));
    for (size_t i = 0; i < patterns->count; i++) {
        struct slice other = glob_prefix(slice_of(patterns->items[i]));
        if (slice_starts_with(*prefix, other) && (other.length < prefix->length || i < index))
            return false;
    }
    return true;
}

static void conclude_tracking(struct feed_setup *setup, struct slice reply, enum feed_mode mode)
{
    const char *obstacle = is_auto(setup) ? setup->obstacle.text : "";
    if (resp_is_error(reply)) {
        error_set(&setup->reason, "CLIENT TRACKING is refused (%.*s)%s%s",
                  SLICE_PRINT(resp_peek(reply).text), *obstacle ? ", and " : "", obstacle);
        setup->refused_modes |= 1U << mode;
        conclude(setup, FEED_NONE);
        return;
    }
    setup->hears_flushes = true;
    error_set(&setup->reason, "%s", *obstacle ? obstacle : "set by the invalidation directive");
    conclude(setup, mode);
}

static void on_inline_tracking(void *context, struct slice reply)
{
    struct feed_setup *setup = context;
    setup->tracks_inline = true;
    if (!gives_up_for_now(setup, reply))
        conclude_tracking(setup, reply, FEED_TRACKING);
}

/* Tracking with no keys registered brings the flushes. */
static void ask_for_flushes(struct feed_setup *setup, control_callback *callback)
{
    control_send(setup->link, callback, setup, "CLIENT TRACKING on OPTIN");
}

static void on_redirect(void *context, struct slice reply)
{
    if (gives_up_for_now(context, reply))
        return;
    if (resp_is_error(reply))
        ask_for_flushes(context, on_inline_tracking);
    else
        conclude_tracking(context, reply, FEED_TRACKING);
}

/* The links do the tracking. This is just what they will send, to show that the server allows it.
 */
static void try_tracking(struct feed_setup *setup)
{
    control_send(setup->link, on_redirect, setup, "CLIENT TRACKING on OPTIN REDIRECT %" PRId64,
                 link_server_info(setup->link)->client_id);
}

static void do_without_broadcast(struct feed_setup *setup, struct slice reply)
{
    setup->refused_modes |= 1U << FEED_BROADCAST;
    if (is_auto(setup))
        try_tracking(setup);
    else
        conclude_tracking(setup, reply, FEED_BROADCAST);
}

static void on_broadcast(void *context, struct slice reply)
{
    if (gives_up_for_now(context, reply))
        return;
    if (resp_is_error(reply))
        do_without_broadcast(context, reply);
    else
        conclude_tracking(context, reply, FEED_BROADCAST);
}

static void ask_for_broadcast(struct feed_setup *setup)
{
    struct slice *words = memory_zeroed(4 + 2 * count_prefixes(setup), sizeof *words);
    size_t count = 0;
    words[count++] = SLICE("CLIENT");
    words[count++] = SLICE("TRACKING");
    words[count++] = SLICE("on");
    words[count++] = SLICE("BCAST");
    for (size_t i = 0; i < count_prefixes(setup); i++) {
        struct slice prefix;
        if (find_prefix(setup, i, &prefix) && prefix.length > 0) {
            words[count++] = SLICE("PREFIX");
            words[count++] = prefix;
        }
    }
    struct buffer command = {0};
    resp_write_command(&command, words, count);
    control_send_bytes(setup->link, on_broadcast, setup, buffer_slice(&command));
    buffer_free(&command);
    free(words);
}

static void on_own_rights(void *context, struct slice reply)
{
    if (gives_up_for_now(context, reply))
        return;
    struct slice keys = resp_peek(resp_find(reply, "keys")).text;
    bool reads_all = false;
    while (keys.length) {
        struct slice rule = slice_split(&keys, ' ');
        reads_all |= slice_equal(rule, SLICE("~*")) || slice_equal(rule, SLICE("%R~*"));
    }
    if (reads_all)
        ask_for_broadcast(context);
    else
        do_without_broadcast(context, SLICE("-Hearth's user is not known to have %R~*\r\n"));
}

/* Redis 8 may announce only the keys that the user can read. Whoever names the mode knows that. */
static void try_broadcast(struct feed_setup *setup)
{
    const struct config *config = setup->context->config;
    if (config->invalidation == INVALIDATION_AUTO && *config->upstream_user &&
        server_info_is_at_least(link_server_info(setup->link), 8, 0))
        control_send(setup->link, on_own_rights, setup, "ACL GETUSER %s", config->upstream_user);
    else
        ask_for_broadcast(setup);
}

static void do_without_keyspace(struct feed_setup *setup)
{
    setup->refused_modes |= 1U << FEED_KEYSPACE;
    if (is_auto(setup)) {
        try_broadcast(setup);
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
        ask_for_flushes(setup, on_flush_tracking);
}

static void subscribe_to(struct feed_setup *setup, const char *form, struct slice prefix)
{
    setup->subscriptions_due++;
    struct buffer pattern = {0};
    buffer_printf(&pattern, "__%s@*__:", form);
    for (size_t i = 0; i < prefix.length; i++) {
        if (slice_contains(SLICE("*?[]\\"), (struct slice){&prefix.data[i], 1}))
            buffer_append(&pattern, SLICE("\\"));
        buffer_append(&pattern, (struct slice){&prefix.data[i], 1});
    }
    control_send(setup->link, on_subscribed, setup, "PSUBSCRIBE %b*", pattern.data,
                 buffer_length(&pattern));
    buffer_free(&pattern);
}

/* When the setting cannot be read, either form may be the one in use. */
static void subscribe(struct feed_setup *setup)
{
    for (size_t i = 0; i < count_prefixes(setup) && setup->form != 'E'; i++) {
        struct slice prefix;
        if (find_prefix(setup, i, &prefix))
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
    const char *unannounced = catalog_find_unannounced(&setup->context->config->cache_commands);
    if (is_auto(setup) && unannounced) {
        error_set(&setup->obstacle, "the module of %s may send no keyspace notifications",
                  unannounced);
        do_without_keyspace(setup);
    } else if (is_auto(setup) && (setup->quirks & QUIRK_SILENT_TYPES)) {
        error_set(&setup->obstacle, "its vector sets send no keyspace notifications");
        do_without_keyspace(setup);
    } else if (setup->form) {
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
                      const struct upstream_context *context, const struct plan *plan,
                      void (*done)(void *owner), void *owner)
{
    *setup = (struct feed_setup){
        .link = link, .context = context, .plan = *plan, .done = done, .owner = owner};
    const struct config *config = context->config;
    if (config->invalidation == INVALIDATION_TRACKING || plan->mode == FEED_TRACKING)
        try_tracking(setup);
    else if (config->invalidation == INVALIDATION_BROADCAST || plan->mode == FEED_BROADCAST)
        try_broadcast(setup);
    else if (config->upstream_notifications == NOTIFICATIONS_ASSUME)
        subscribe(setup);
    else
        control_send(link, on_setting, setup, "CONFIG GET " SETTING);
}
