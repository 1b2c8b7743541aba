#include "hearth/upstream/feed.h"

#include "hearth/base/hash.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/invalidation.h"
#include "hearth/upstream/silent_changes.h"

#define RECONNECT_DELAY (20 * MILLISECOND)
#define RENEGOTIATE_DELAY SECOND

static const struct config *config_of(const struct feed *feed)
{
    return feed->server->context->config;
}

static void say(const struct feed *feed, enum log_level level, const char *news)
{
    log_write(upstream_log_level(feed->server->context, level), "upstream %s: %s",
              address_format(&feed->server->address).text, news);
}

/* Logs only a change, so a lasting fault takes one line. */
static void set_status(struct feed *feed, enum feed_mode mode, const char *reason)
{
    if (strcmp(feed->status.text, reason) == 0)
        return;
    error_set(&feed->status, "%s", reason);
    struct error news;
    if (mode == FEED_NONE)
        error_set(&news, "caching nothing and forwarding everything: %s", reason);
    else
        error_set(&news, "caching, with invalidation %s: %s", feed_mode_name(mode), reason);
    say(feed, mode == FEED_NONE ? LOG_WARNING : LOG_NOTICE, news.text);
}

static void warn_once(struct feed *feed, enum weakness weakness)
{
    static const char *const warnings[] = {
        [WEAK_WITHOUT_INFO] = "INFO is denied, so Bounded and Private are weaker: SWAPDB and ACL "
                              "changes made elsewhere show only after cache-max-age",
        [WEAK_WITHOUT_FLUSHES] = "INFO and CLIENT TRACKING are denied, so Bounded is weaker: a "
                                 "flush made elsewhere shows only after cache-max-age",
        [WEAK_WITHOUT_TRACKING] = "CLIENT TRACKING is denied, so Strict is weaker: a flush made "
                                  "elsewhere shows only within max-staleness",
        [WEAK_WITHOUT_CONFIG] = "keyspace notifications are assumed, so Bounded is weaker: if they "
                                "are off, changes show only after cache-max-age",
        [WEAK_WITHOUT_SLOTS] = "CLUSTER NODES is denied, so nothing of this node is cached: a "
                               "moving slot could not be noticed"};
    if (!(feed->weaknesses_logged & (1U << weakness)))
        say(feed, LOG_WARNING, warnings[weakness]);
    feed->weaknesses_logged |= 1U << weakness;
}

/* The questions of a heartbeat's audit. */
enum question {
    ASK_STATISTICS,
    ASK_SETTING,
    ASK_NODES,
    ASK_CLUSTER_STATE,
    ASK_ECHO
};

/* A setback spoils the heartbeat, and a question that is denied is not asked again. */
static bool is_usable(struct feed *feed, enum question question, struct slice reply)
{
    feed->fence.spoiled |= control_is_setback(reply);
    feed->denied_questions |= control_is_denial(reply) ? 1U << question : 0;
    return !resp_is_error(reply);
}

static void on_commands(void *context, struct slice reply)
{
    struct feed *feed = context;
    feed->asked_commands = !control_is_setback(reply);
    feed->field_ttls = catalog_learn(feed->catalog, reply);
}

static void on_statistics(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (control_is_denial(reply))
        warn_once(feed, WEAK_WITHOUT_INFO);
    if (control_is_denial(reply) && !feed->setup.hears_flushes)
        warn_once(feed, WEAK_WITHOUT_FLUSHES);
    if (!is_usable(feed, ASK_STATISTICS, reply))
        return;

    struct slice text = resp_peek(reply).text;
    unsigned subjects = SILENT_DATA;
    subjects |= feed->setup.hears_flushes ? 0 : SILENT_FLUSHES;
    subjects |= feed->setup.mode == FEED_KEYSPACE ? SILENT_SETTINGS : 0;
    struct findings old = feed->findings;
    feed->findings = (struct findings){true, silent_changes_digest(text, subjects),
                                       silent_changes_digest(text, SILENT_MODULES),
                                       silent_changes_calls(text, "info")};
    /* Our own INFO counts, so a count that has not risen was reset, and may hide anything. */
    bool was_reset = old.info_calls > 0 && feed->findings.info_calls <= old.info_calls;
    if (old.known && old.modules != feed->findings.modules)
        control_send(feed->link, on_commands, feed, "COMMAND");
    if (old.known && (was_reset || old.changes != feed->findings.changes))
        feed->handler->all_changed(feed->owner);
}

static void on_setting(void *context, struct slice reply)
{
    struct feed *feed = context;
    struct slice flags = resp_peek(resp_find(reply, "notify-keyspace-events")).text;
    if ((is_usable(feed, ASK_SETTING, reply) || control_is_denial(reply)) &&
        silent_changes_notification_form(flags) != feed->setup.form)
        feed_restart(feed);
}

static void on_nodes(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (control_is_denial(reply))
        warn_once(feed, WEAK_WITHOUT_SLOTS);
    struct slice own = is_usable(feed, ASK_NODES, reply)
                           ? silent_changes_own_slots(resp_peek(reply).text)
                           : SLICE("");
    uint64_t digest = hash_bytes(own);
    if (digest == feed->slots_digest)
        return;
    feed->slots_digest = digest;
    silent_changes_settled_slots(own, feed->settled_slots);
    feed->handler->all_changed(feed->owner);
}

/* A node that is cut off still answers PING, but refuses reads, and may have been replaced. */
static void on_cluster_state(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (is_usable(feed, ASK_CLUSTER_STATE, reply) &&
        slice_contains(reply, SLICE("cluster_state:fail"))) {
        set_status(feed, FEED_NONE, "it says that the cluster is down");
        feed->fence.spoiled = true;
    }
}

/* Before 7.0, a replica that refuses stale reads still answers PING. */
static void on_echo(void *context, struct slice reply)
{
    is_usable(context, ASK_ECHO, reply);
}

static void send_audit(struct feed *feed)
{
    bool clustered = config_of(feed)->upstream_mode == UPSTREAM_CLUSTER;
    const struct {
        const char *command;
        control_callback *read;
        bool applies;
    } questions[] = {
        [ASK_STATISTICS] = {"INFO commandstats", on_statistics, true},
        [ASK_SETTING] = {"CONFIG GET notify-keyspace-events", on_setting,
                         feed->setup.mode == FEED_KEYSPACE && feed->setup.form},
        [ASK_NODES] = {"CLUSTER NODES", on_nodes, clustered},
        [ASK_CLUSTER_STATE] = {"CLUSTER INFO", on_cluster_state, clustered},
        [ASK_ECHO] = {"ECHO alive", on_echo,
                      !server_info_is_at_least(link_server_info(feed->link), 7, 0)},
    };
    for (size_t i = 0; i < COUNT_OF(questions); i++)
        if (questions[i].applies && !(feed->denied_questions & (1U << i)))
            control_send(feed->link, questions[i].read, feed, questions[i].command);
}

static void end_fence(struct feed *feed)
{
    if (feed->fence.spoiled) {
        feed->audited_at = 0;
    } else {
        feed->fenced_at = feed->fence.sent_at;
        if (feed->fence.audits) {
            feed->audited_at = feed->fence.sent_at;
            if (feed_is_leased(feed, clock_now()))
                set_status(feed, feed->setup.mode, feed->setup.reason.text);
        }
    }
    feed->fence = (struct fence){0};
    if (feed->fence_wanted || feed->audit_wanted)
        task_defer(&feed->fence_task, feed->server->context->loop);
    feed->handler->fence_ended(feed->owner);
}

/* An error is no proof: a busy server sends it ahead of invalidations that it still holds. */
static void on_pong(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (!slice_equal(reply, SLICE("+PONG\r\n"))) {
        struct error reason;
        error_set(&reason, "it answers PING with: %.*s", SLICE_PRINT(resp_peek(reply).text));
        set_status(feed, FEED_NONE, reason.text);
        feed->fence.spoiled = true;
    }
    if (--feed->fence.pings_due > 0)
        control_send(feed->link, on_pong, feed, "PING");
    else
        end_fence(feed);
}

static void send_fence(void *context)
{
    struct feed *feed = context;
    if (feed->setup.mode == FEED_NONE || feed->fence.sent_at)
        return;
    /* Broadcasts leave at the end of the server's turn, so only a second PING is behind them. */
    feed->fence = (struct fence){.sent_at = clock_now(),
                                 .pings_due = feed->setup.mode == FEED_BROADCAST ? 2 : 1,
                                 .audits = feed->audit_wanted};
    feed->fence_wanted = feed->audit_wanted = false;
    if (feed->fence.audits)
        send_audit(feed);
    control_send(feed->link, on_pong, feed, "PING");
}

static void beat(struct feed *feed)
{
    if (feed->audited_at && !feed_is_leased(feed, clock_now()))
        set_status(feed, FEED_NONE, "it has not answered a heartbeat within max-staleness");
    feed->audit_wanted = true;
    send_fence(feed);
    timer_start(&feed->timer, config_of(feed)->max_staleness / HEARTBEATS_PER_LEASE);
}

static void on_negotiated(void *owner)
{
    struct feed *feed = owner;
    if (feed->setup.mode == FEED_NONE) {
        set_status(feed, FEED_NONE, feed->setup.reason.text);
        timer_start(&feed->timer, RENEGOTIATE_DELAY);
        return;
    }
    if (feed->setup.mode == FEED_KEYSPACE && !feed->setup.form)
        warn_once(feed, WEAK_WITHOUT_CONFIG);
    if (!feed->setup.hears_flushes)
        warn_once(feed, WEAK_WITHOUT_TRACKING);
    beat(feed);
}

static void negotiate(struct feed *feed)
{
    if (!feed->asked_commands)
        control_send(feed->link, on_commands, feed, "COMMAND");
    feed_setup_start(&feed->setup, feed->link, feed->server->context, on_negotiated, feed);
}

static void on_ready(void *owner)
{
    struct feed *feed = owner;
    control_send(feed->link, NULL, NULL, "CLIENT SETNAME hearth-feed");
    negotiate(feed);
}

static bool on_frame(void *owner, struct slice frame)
{
    struct feed *feed = owner;
    enum invalidation_kind kind = invalidation_read(frame, feed->handler->key_changed, feed->owner);
    if (kind == INVALIDATED_EVERYTHING)
        feed->handler->all_changed(feed->owner);
    else if (kind == INVALIDATED_GARBLED)
        feed_restart(feed);
    return kind != INVALIDATED_NOTHING;
}

/* Nothing is replayed to a new connection, so nothing from before can be kept. */
static void lose_link(struct feed *feed, uint64_t delay)
{
    feed->link = NULL;
    feed->setup.mode = FEED_NONE;
    feed->audited_at = 0;
    feed->fence = (struct fence){0};
    feed->findings = (struct findings){0};
    feed->asked_commands = false;
    feed->denied_questions = 0;
    timer_start(&feed->timer, delay);
    feed->handler->all_changed(feed->owner);
    feed->handler->fence_ended(feed->owner);
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct feed *feed = owner;
    struct error status;
    if (outcome == OUTCOME_REFUSED)
        error_set(&status,
                  "Hearth's own login is refused (%.*s); check upstream-user and "
                  "upstream-password",
                  (int)strcspn(reason, " "), reason);
    else
        error_set(&status, "the feed is down (%s)", reason);
    set_status(feed, FEED_NONE, status.text);
    /* A connection that never worked is not worth hurrying for. */
    bool hopeful = feed->audited_at || feed->server->back_off;
    lose_link(feed, hopeful ? RECONNECT_DELAY + feed->server->back_off : RENEGOTIATE_DELAY / 2);
}

static void on_timer(void *context)
{
    static const struct link_handler handler = {on_ready, on_frame, on_closed};
    struct feed *feed = context;
    /* Only a new connection can show that connecting works again. */
    if (feed->link && feed->server->back_off)
        link_probe(feed->server);
    if (!feed->link) {
        struct handshake handshake =
            handshake_as(config_of(feed)->upstream_user, config_of(feed)->upstream_password, 3);
        feed->link = link_open(feed->server, &handshake, &handler, feed);
    } else if (feed->setup.mode == FEED_NONE) {
        negotiate(feed);
    } else {
        beat(feed);
    }
}

void feed_start(struct feed *feed, struct server *server, struct catalog *catalog,
                const struct feed_handler *handler, void *owner)
{
    *feed = (struct feed){.server = server, .catalog = catalog, .handler = handler, .owner = owner};
    error_set(&feed->status, "connecting");
    timer_init(&feed->timer, server->context->loop, on_timer, feed);
    task_init(&feed->fence_task, send_fence, feed);
    on_timer(feed);
}

void feed_stop(struct feed *feed)
{
    if (feed->link)
        link_close(feed->link);
    feed->link = NULL;
    timer_free(&feed->timer);
    task_cancel(&feed->fence_task);
}

void feed_restart(struct feed *feed)
{
    if (feed->link)
        link_close(feed->link);
    lose_link(feed, RECONNECT_DELAY);
}

void feed_beat_now(struct feed *feed)
{
    if (feed->setup.mode != FEED_NONE)
        beat(feed);
}

bool feed_seems_alive(const struct feed *feed, uint64_t now)
{
    uint64_t silent_since = feed->link ? link_silent_since(feed->link) : NEVER;
    return !feed->server->back_off &&
           (silent_since == NEVER || now < silent_since + config_of(feed)->max_staleness);
}

bool feed_is_leased(const struct feed *feed, uint64_t now)
{
    return feed->audited_at && now < feed->audited_at + config_of(feed)->max_staleness;
}

bool feed_slot_is_settled(const struct feed *feed, int slot)
{
    return feed->settled_slots[slot / 8] & (1U << (slot % 8));
}

void feed_request_fence(struct feed *feed, uint64_t time)
{
    feed->fence_wanted |= feed->fence.sent_at < time;
    if (!feed->fence.sent_at)
        task_defer_last(&feed->fence_task, feed->server->context->loop);
}
