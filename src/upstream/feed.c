#include "hearth/upstream/feed.h"

#include <stdio.h>

#include "hearth/resp/reader.h"
#include "hearth/upstream/catalog.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/invalidation.h"

#define RECONNECT_DELAY (20 * MILLISECOND)
#define RENEGOTIATE_DELAY SECOND
/* After this many leases with no request the feed rests, and then sends one PING in this many. */
#define LEASES_UNTIL_REST 100
#define LEASES_AT_REST 30
#define LATEST_REST (50 * SECOND)
#define LONGEST_REST (15 * SECOND)

static const struct config *config_of(const struct feed *feed)
{
    return feed->server->context->config;
}

void feed_log(const struct feed *feed, enum log_level level, const char *format, ...)
{
    char news[2 * sizeof(struct error)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(news, sizeof news, format, arguments);
    va_end(arguments);
    log_write(level, "upstream %s: %s", address_format(&feed->server->address).text, news);
}

static bool wants_no_feed(const struct feed *feed)
{
    return config_of(feed)->cache_mode == CACHE_OFF || feed->account.planner.plan.is_aside;
}

static const char *describe_caching(const struct feed *feed)
{
    const struct plan *plan = &feed->account.planner.plan;
    if (config_of(feed)->cache_mode != CACHE_ON)
        return config_of(feed)->cache_mode == CACHE_OFF ? "off" : "observe";
    return plan->is_aside ? "aside" : plan->coverage.count ? "narrowed" : "on";
}

static void publish_report(struct feed *feed)
{
    const struct server_info *met = feed->link ? link_server_info(feed->link) : NULL;
    struct node_report *report = &feed->state->report;
    pthread_mutex_lock(&feed->state->lock);
    snprintf(report->reason, sizeof report->reason, "%.255s", feed->status.text);
    snprintf(report->version, sizeof report->version, "%s", met ? met->version : "");
    report->role = !met ? "unknown" : met->replica ? "replica" : "master";
    report->reachable = feed->server->answered_at.length && !feed->server->back_off;
    report->feed_connected = feed->link != NULL;
    report->caching = describe_caching(feed);
    planner_describe_prefixes(&feed->account.planner.plan.coverage, report->prefixes,
                              sizeof report->prefixes);
    pthread_mutex_unlock(&feed->state->lock);
}

static void publish_health(struct feed *feed)
{
    uint64_t silent_since = feed->link ? link_silent_since(feed->link) : NEVER;
    if (feed->link)
        feed->state->answered_at = link_proved_at(feed->link);
    feed->state->seems_alive =
        !feed->server->back_off &&
        (silent_since == NEVER || clock_now() < silent_since + config_of(feed)->max_staleness);
}

/* False if it was the reason already. */
static bool set_reason(struct feed *feed, const char *reason)
{
    if (strcmp(feed->status.text, reason) == 0)
        return false;
    error_set(&feed->status, "%s", reason);
    publish_report(feed);
    return true;
}

void feed_report_trouble(struct feed *feed, const char *reason)
{
    if (set_reason(feed, reason))
        feed_log(feed, LOG_WARNING, "caching nothing and forwarding everything: %s", reason);
}

static void report_course(struct feed *feed)
{
    const struct planner *planner = &feed->account.planner;
    enum config_cache_mode cache_mode = config_of(feed)->cache_mode;
    const char *mode = feed_mode_name(feed->setup.mode);
    const char *reason = cache_mode == CACHE_OFF       ? "cache-mode is off"
                         : cache_mode == CACHE_OBSERVE ? "cache-mode is observe"
                         : planner->reason.text[0]     ? planner->reason.text
                                                       : feed->setup.reason.text;
    if (!set_reason(feed, reason))
        return;
    if (cache_mode != CACHE_ON)
        feed_log(feed, LOG_NOTICE, "forwarding everything: %s", reason);
    else if (planner->plan.is_aside)
        feed_log(feed, LOG_WARNING, "stepping aside and forwarding everything: %s", reason);
    else if (feed->aside_since)
        feed_log(feed, LOG_NOTICE, "caching again after %.0f s, with invalidation %s: %s",
                 (double)(clock_now() - feed->aside_since) / SECOND, mode, reason);
    else
        feed_log(feed, LOG_NOTICE, "caching, with invalidation %s: %s", mode, reason);
    if (!planner->plan.is_aside || !feed->aside_since)
        feed->aside_since = planner->plan.is_aside ? clock_now() : 0;
}

static void set_resting(struct feed *feed, bool resting)
{
    if (feed->state->is_resting == resting)
        return;
    feed->state->is_resting = resting;
    feed->server->context->awake_feeds += resting ? (size_t)-1 : 1;
}

void feed_begin_epoch(struct feed *feed)
{
    feed->state->epoch++;
    feed->handler->all_changed(feed->owner, feed);
}

static void on_commands(void *context, struct slice reply)
{
    struct feed *feed = context;
    feed->asked_commands = !control_is_setback(reply);
    feed->state->field_ttls = catalog_allows_field_ttls(reply);
    feed->handler->commands_listed(feed->owner, reply);
}

void feed_ask_commands(struct feed *feed)
{
    control_send(feed->link, on_commands, feed, "COMMAND");
}

static bool is_leased(const struct feed *feed)
{
    struct feed_view view = feed_state_view(feed->state);
    return feed_view_is_leased(&view, clock_now(), config_of(feed)->max_staleness);
}

static void end_fence(struct feed *feed)
{
    struct feed_state *state = feed->state;
    const struct fence *fence = &feed->fence;
    if (fence->spoiled) {
        state->audited_at = 0;
    } else {
        state->fenced_at = fence->sent_at;
        if (fence->audits && clock_now() < fence->sent_at + config_of(feed)->max_staleness)
            report_course(feed);
        if (fence->audits && feed->setup.mode != FEED_NONE)
            state->audited_at = fence->sent_at;
    }
    if (fence->audits)
        set_resting(feed, false);
    feed->fence = (struct fence){0};
    publish_health(feed);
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
        feed_report_trouble(feed, reason.text);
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
    if (!feed->is_set_up || feed->fence.sent_at)
        return;
    /* Broadcasts leave at the end of the server's turn, so only a second PING is behind them. */
    feed->fence = (struct fence){.sent_at = clock_now(),
                                 .pings_due = feed->setup.mode == FEED_BROADCAST ? 2 : 1,
                                 .audits = feed->audit_wanted};
    feed->fence_wanted = feed->audit_wanted = false;
    tally_add(&feed->account.tally, TRAFFIC_FENCES, feed->fence.pings_due);
    if (feed->fence.audits)
        audit_send(feed);
    control_send(feed->link, on_pong, feed, "PING");
}

static uint64_t shorter(uint64_t left, uint64_t right)
{
    return left < right ? left : right;
}

static void beat(struct feed *feed)
{
    uint64_t lease = config_of(feed)->max_staleness;
    if (feed->state->audited_at && !is_leased(feed) && !feed->state->is_resting)
        feed_report_trouble(feed, "it has not answered a heartbeat within max-staleness");
    feed->audit_wanted = true;
    send_fence(feed);
    timer_start(&feed->timer, feed->setup.mode == FEED_NONE ? lease : lease / HEARTBEATS_PER_LEASE);
}

static void on_resting_pong(void *context, struct slice reply)
{
    if (!slice_equal(reply, SLICE("+PONG\r\n")))
        beat(context);
}

/* Some services bill each command. The lease runs out meanwhile, and the next read renews it. */
static void beat_or_rest(struct feed *feed)
{
    uint64_t lease = config_of(feed)->max_staleness;
    bool is_sound = feed->setup.mode == FEED_NONE || is_leased(feed) || feed->state->is_resting;
    bool is_wanted =
        feed->state->has_traffic ||
        clock_now() < feed->account.active_at + shorter(LEASES_UNTIL_REST * lease, LATEST_REST);
    /* Those who wait for a heartbeat that does not come must go on without it. */
    if (is_wanted || !is_sound || feed->fence.sent_at) {
        set_resting(feed, false);
        beat(feed);
        return;
    }
    if (feed->state->is_resting)
        control_send(feed->link, on_resting_pong, feed, "PING");
    set_resting(feed, true);
    timer_start(&feed->timer, shorter(LEASES_AT_REST * lease, LONGEST_REST));
}

static void begin_service(struct feed *feed)
{
    pthread_mutex_lock(&feed->state->lock);
    feed->state->coverage = feed->account.planner.plan.coverage;
    pthread_mutex_unlock(&feed->state->lock);
    feed->state->mode = feed->setup.mode;
    feed->state->is_set_up = feed->is_set_up = true;
    beat(feed);
}

static void on_negotiated(void *owner)
{
    struct feed *feed = owner;
    struct account *account = &feed->account;
    bool is_configured = account->planner.plan.mode == FEED_NONE;
    account->refused_modes |= feed->setup.refused_modes;
    if (is_configured)
        account->first_mode = feed->setup.mode;
    if (feed->setup.mode == FEED_NONE && !is_configured) {
        account->planner.plan = (struct plan){0};
        account->planner.reason.text[0] = '\0';
        timer_start(&feed->timer, 0);
        return;
    }
    if (feed->setup.mode == FEED_NONE) {
        feed_report_trouble(feed, feed->setup.reason.text);
        timer_start(&feed->timer, RENEGOTIATE_DELAY);
        return;
    }
    if (feed->setup.mode == FEED_KEYSPACE && !feed->setup.form)
        audit_warn_once(feed, WEAK_WITHOUT_CONFIG);
    if (!feed->setup.hears_flushes)
        audit_warn_once(feed, WEAK_WITHOUT_TRACKING);
    begin_service(feed);
}

static void negotiate(struct feed *feed)
{
    if (!feed->asked_commands)
        feed_ask_commands(feed);
    if (wants_no_feed(feed)) {
        feed->setup = (struct feed_setup){.hears_flushes = true};
        begin_service(feed);
    } else {
        feed_setup_start(&feed->setup, feed->link, feed->server->context,
                         &feed->account.planner.plan, on_negotiated, feed);
    }
}

static void on_ready(void *owner)
{
    struct feed *feed = owner;
    const struct server_info *server = link_server_info(feed->link);
    feed->state->client_id = server->client_id;
    feed->state->describes_users = server_info_is_at_least(server, 7, 0);
    feed->state->hides_users = false;
    publish_report(feed);
    feed->handler->located(feed->owner, feed);
    control_send(feed->link, NULL, NULL, "CLIENT SETNAME hearth-%s",
                 wants_no_feed(feed) ? "monitor" : "feed");
    account_reconnect(feed);
    negotiate(feed);
}

static void on_key_changed(void *context, struct slice key)
{
    struct feed *feed = context;
    tally_key(&feed->account.tally, TRAFFIC_ANNOUNCED, key);
    tally_add(&feed->account.tally, TRAFFIC_INVALIDATED,
              feed->handler->key_changed(feed->owner, key));
}

static bool on_frame(void *owner, struct slice frame)
{
    struct feed *feed = owner;
    enum invalidation_kind kind = invalidation_read(frame, on_key_changed, feed);
    tally_add(&feed->account.tally, TRAFFIC_PUSHES, kind == INVALIDATED_KEYS);
    if (kind == INVALIDATED_EVERYTHING)
        feed_begin_epoch(feed);
    else if (kind == INVALIDATED_GARBLED)
        feed_restart(feed);
    return kind != INVALIDATED_NOTHING;
}

/* Nothing is replayed to a new connection, so nothing from before can be kept. */
static void lose_link(struct feed *feed, uint64_t delay)
{
    feed->link = NULL;
    feed->state->audited_at = 0;
    feed->state->is_set_up = feed->is_set_up = false;
    set_resting(feed, false);
    feed->state->mode = feed->setup.mode = FEED_NONE;
    feed->fence = (struct fence){0};
    feed->audit = (struct audit){0};
    feed->asked_commands = false;
    timer_start(&feed->timer, delay);
    publish_report(feed);
    feed_begin_epoch(feed);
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
    feed_report_trouble(feed, status.text);
    feed->handler->located(feed->owner, feed);
    /* A connection that never worked is not worth hurrying for. */
    bool hopeful = feed->state->audited_at || feed->server->back_off;
    lose_link(feed, hopeful ? RECONNECT_DELAY + feed->server->back_off : RENEGOTIATE_DELAY / 2);
}

static void on_timer(void *context)
{
    static const struct link_handler handler = {on_ready, on_frame, on_closed};
    struct feed *feed = context;
    publish_health(feed);
    /* Only a new connection can show that connecting works again. */
    if (feed->link && feed->server->back_off)
        link_probe(feed->server);
    if (!feed->link) {
        struct handshake handshake =
            handshake_as(config_of(feed)->upstream_user, config_of(feed)->upstream_password, 3);
        feed->link = link_open(feed->server, &handshake, &handler, feed);
    } else if (!feed->is_set_up) {
        negotiate(feed);
    } else {
        beat_or_rest(feed);
    }
}

static void on_server_changed(void *owner)
{
    struct feed *feed = owner;
    struct feed_state *state = feed->state;
    const struct server *server = feed->server;
    publish_health(feed);
    publish_report(feed);
    if (server->answered_at.length &&
        socket_address_equal(&server->answered_at, &state->location.peer))
        return;
    pthread_mutex_lock(&state->lock);
    state->location =
        (struct feed_location){++state->location_serial, server->answered_at, server->failure};
    pthread_mutex_unlock(&state->lock);
    feed->handler->located(feed->owner, feed);
}

struct feed *feed_start(struct server *server, struct wakeup *attention,
                        const struct feed_handler *handler, void *owner)
{
    struct feed *feed = memory_allocate(sizeof *feed);
    *feed = (struct feed){.state = feed_state_create(attention),
                          .server = server,
                          .handler = handler,
                          .owner = owner};
    server->changed = on_server_changed;
    server->owner = feed;
    error_set(&feed->status, "connecting");
    timer_init(&feed->timer, server->context->loop, on_timer, feed);
    task_init(&feed->fence_task, send_fence, feed);
    server->context->awake_feeds++;
    account_start(feed);
    on_timer(feed);
    publish_report(feed);
    return feed;
}

void feed_stop(struct feed *feed)
{
    list_remove(&feed->place);
    feed->server->changed = NULL;
    feed_restart(feed);
    account_stop(feed);
    feed->server->context->awake_feeds--;
    timer_free(&feed->timer);
    task_cancel(&feed->fence_task);
    server_release(feed->server);
    feed_state_release(feed->state);
    free(feed);
}

void feed_restart(struct feed *feed)
{
    if (feed->link)
        link_close(feed->link);
    lose_link(feed, RECONNECT_DELAY);
}

void feed_beat_now(struct feed *feed)
{
    if (feed->is_set_up)
        beat(feed);
}

bool feed_attend(struct feed *feed)
{
    struct feed_state *state = feed->state;
    bool wakes =
        state->waking_wanted && atomic_exchange(&state->waking_wanted, false) && state->is_resting;
    if (wakes && !feed->fence.sent_at) {
        feed->account.active_at = clock_now();
        beat(feed);
    }
    if (state->survey_wanted && atomic_exchange(&state->survey_wanted, false))
        account_survey(feed);
    uint64_t time = atomic_exchange(&state->fence_wanted, 0);
    if (time > state->fenced_at && time > feed->fence.sent_at) {
        feed->fence_wanted = true;
        if (!feed->fence.sent_at)
            task_defer_last(&feed->fence_task, feed->server->context->loop);
    }
    return wakes;
}

static void on_role(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (!handshake_read_hello(reply).replica || link_server_info(feed->link)->replica)
        return;
    feed->handler->demoted(feed->owner, feed);
    feed_restart(feed);
}

/* A script can make up any error, so nothing is dropped on a reply's word alone. */
void feed_doubt(struct feed *feed)
{
    server_doubt_address(feed->server);
    link_probe(feed->server);
    if (feed->link)
        control_send(feed->link, on_role, feed, "HELLO");
}
