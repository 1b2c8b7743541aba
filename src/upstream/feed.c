#include "hearth/upstream/feed.h"

#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/invalidation.h"
#include "hearth/upstream/quirks.h"

#define RECONNECT_DELAY (20 * MILLISECOND)
#define RENEGOTIATE_DELAY SECOND
#define UNFIT_SERVER_DELAY (10 * SECOND)
/* How long a hit that was found to be wrong is held against the server. */
#define DISTRUST_TIME (600 * SECOND)
/* After this many leases with no request the feed rests, and then sends one PING in this many. */
#define LEASES_UNTIL_REST 100
#define LEASES_AT_REST 30
#define LATEST_REST (50 * SECOND)
#define LONGEST_REST (15 * SECOND)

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
    feed->state->quirks = feed->setup.quirks = quirks_read(reply);
    feed->handler->commands_listed(feed->owner, reply);
}

void feed_ask_commands(struct feed *feed)
{
    control_send(feed->link, on_commands, feed, "COMMAND");
}

static bool is_leased(const struct feed *feed)
{
    struct feed_view view = feed_state_view(feed->state);
    return feed_view_is_leased(&view, clock_now(), feed_config(feed)->max_staleness);
}

static void end_fence(struct feed *feed)
{
    struct feed_state *state = feed->state;
    const struct fence *fence = &feed->fence;
    if (fence->spoiled) {
        state->audited_at = 0;
    } else {
        state->fenced_at = fence->sent_at;
        if (fence->audits && clock_now() < fence->sent_at + feed_config(feed)->max_staleness)
            feed_report_course(feed);
        if (fence->audits && feed->setup.mode != FEED_NONE)
            state->audited_at = fence->sent_at;
    }
    if (fence->audits)
        set_resting(feed, false);
    feed->fence = (struct fence){0};
    feed_publish_health(feed);
    if (feed->fence_wanted || feed->audit_wanted)
        task_defer(&feed->fence_task, feed->server->context->loop);
    feed->handler->fence_ended(feed->owner);
}

/* With MISCONF, reads still work. */
static void note_health(void *context, struct slice pong)
{
    struct feed *feed = context;
    feed->state->is_unwell = control_is_setback(pong) && !resp_error_is(pong, "MISCONF");
    if (resp_error_is(pong, "BUSY"))
        feed->state->busy_at = clock_now();
}

/* An error is no proof: a busy server sends it ahead of invalidations that it still holds. */
static void on_pong(void *context, struct slice reply)
{
    struct feed *feed = context;
    note_health(feed, reply);
    if (!slice_equal(reply, SLICE("+PONG\r\n"))) {
        struct error reason;
        error_set(&reason, "it answers PING with: %.*s", SLICE_PRINT(resp_peek(reply).text));
        if (feed->state->is_unwell)
            feed_report_outage(feed, feed->fence.sent_at, reason.text);
        else
            feed_report_fault(feed, reason.text);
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
    uint64_t lease = feed_config(feed)->max_staleness;
    /* The lease also runs out when it is Hearth that was held up, which is no outage. */
    if (feed->fence.sent_at && clock_now() >= feed->fence.sent_at + lease)
        feed_report_outage(feed, feed->fence.sent_at,
                           "it has not answered a heartbeat within max-staleness");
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
    uint64_t lease = feed_config(feed)->max_staleness;
    if (feed->distrust_until && clock_now() > feed->distrust_until) {
        feed->distrust_until = 0;
        feed->failed_at = clock_now();
        feed_restart(feed);
        return;
    }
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
    feed->state->tracks_inline = feed->setup.tracks_inline;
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
    if (is_configured) {
        account->first_mode = feed->setup.mode;
        account->first_form = feed->setup.form;
    }
    if (feed->setup.mode == FEED_NONE && !is_configured) {
        account->planner.plan = (struct plan){0};
        account->planner.reason.text[0] = '\0';
        timer_start(&feed->timer, 0);
        return;
    }
    if (feed->setup.mode == FEED_NONE) {
        if (feed->setup.is_postponed)
            feed_report_outage(feed, clock_now(), feed->setup.reason.text);
        else
            feed_report_fault(feed, feed->setup.reason.text);
        control_send(feed->link, note_health, feed, "PING");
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
    if (feed_wants_no_feed(feed)) {
        feed->setup = (struct feed_setup){.hears_flushes = true};
        begin_service(feed);
    } else {
        feed_setup_start(&feed->setup, feed->link, feed->server->context,
                         &feed->account.planner.plan, on_negotiated, feed);
        feed->setup.quirks = feed->state->quirks;
    }
}

static void on_ready(void *owner)
{
    struct feed *feed = owner;
    const struct server_info *server = link_server_info(feed->link);
    feed->state->client_id = server->client_id;
    feed->state->describes_users = server_info_is_at_least(server, 7, 0);
    feed->state->hides_users = false;
    feed_publish_report(feed);
    whereabouts_note_ready(feed);
    control_send(feed->link, NULL, NULL, "CLIENT SETNAME hearth-%s",
                 feed_wants_no_feed(feed) ? "monitor" : "feed");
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
    feed->state->is_unwell = false;
    feed->state->is_set_up = feed->is_set_up = false;
    set_resting(feed, false);
    feed->state->mode = feed->setup.mode = FEED_NONE;
    feed->fence = (struct fence){0};
    feed->audit = (struct audit){0};
    feed->asked_commands = false;
    timer_start(&feed->timer, delay);
    feed_publish_report(feed);
    feed_begin_epoch(feed);
    feed->handler->fence_ended(feed->owner);
}

static void go_down(struct feed *feed, bool lacks_resp3)
{
    feed->handler->located(feed->owner, feed);
    /* A connection that never worked is not worth hurrying for. */
    bool hopeful = feed->is_set_up || feed->server->back_off;
    uint64_t delay = hopeful ? RECONNECT_DELAY + feed->server->back_off : RENEGOTIATE_DELAY / 2;
    lose_link(feed, lacks_resp3 ? UNFIT_SERVER_DELAY : delay);
    feed->state->declines = feed->server->declined;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct feed *feed = owner;
    whereabouts_note_loss(feed, false);
    feed_report_closing(feed, outcome, reason);
    go_down(feed, outcome == OUTCOME_DECLINED && !feed->server->declined);
}

static void on_timed_out(void *owner)
{
    struct feed *feed = owner;
    whereabouts_note_loss(feed, true);
    server_note_loss(feed->server);
    feed_report_outage(feed, feed->whereabouts.lost_at, "no answer within upstream-timeout");
    go_down(feed, false);
}

static void on_timer(void *context)
{
    static const struct link_handler handler = {on_ready, on_frame, on_closed,
                                                .timed_out = on_timed_out};
    struct feed *feed = context;
    feed_publish_health(feed);
    /* Only a new connection can show that connecting works again. */
    if (feed->link && feed->server->back_off)
        link_probe(feed->server);
    if (!feed->link) {
        struct handshake handshake =
            handshake_as(feed_config(feed)->upstream_user, feed_config(feed)->upstream_password, 3);
        handshake.identifies = true;
        feed->link = link_open(feed->server, &handshake, &handler, feed);
    } else if (!feed->is_set_up) {
        negotiate(feed);
    } else {
        beat_or_rest(feed);
    }
}

struct feed *feed_start(struct server *server, struct wakeup *attention,
                        const struct feed_handler *handler, void *owner)
{
    struct feed *feed = memory_allocate(sizeof *feed);
    *feed = (struct feed){.state = feed_state_create(attention),
                          .server = server,
                          .handler = handler,
                          .owner = owner};
    whereabouts_start(feed);
    error_set(&feed->status, "connecting");
    timer_init(&feed->timer, server->context->loop, on_timer, feed);
    task_init(&feed->fence_task, send_fence, feed);
    server->context->awake_feeds++;
    account_start(feed);
    on_timer(feed);
    feed_publish_report(feed);
    return feed;
}

void feed_stop(struct feed *feed)
{
    list_remove(&feed->place);
    whereabouts_stop(feed);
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
    if (feed->link) {
        whereabouts_note_loss(feed, false);
        link_close(feed->link);
    }
    lose_link(feed, RECONNECT_DELAY);
}

void feed_beat_now(struct feed *feed)
{
    if (feed->is_set_up)
        beat(feed);
}

static bool take_flag(_Atomic bool *flag)
{
    return *flag && atomic_exchange(flag, false);
}

static void note_wrong_hit(struct feed *feed)
{
    uint64_t now = clock_now();
    bool recurs = feed->failed_at && now < feed->failed_at + DISTRUST_TIME;
    feed->failed_at = now;
    feed->distrust_until = recurs ? now + DISTRUST_TIME : 0;
    if (recurs)
        feed_restart(feed);
    else
        feed_begin_epoch(feed);
}

bool feed_attend(struct feed *feed)
{
    struct feed_state *state = feed->state;
    if (take_flag(&state->hit_was_wrong))
        note_wrong_hit(feed);
    if (take_flag(&state->census_wanted) && !feed->whereabouts.has_several)
        whereabouts_take_census(feed);
    bool wakes = take_flag(&state->waking_wanted) && state->is_resting;
    if (wakes && !feed->fence.sent_at) {
        feed->account.active_at = clock_now();
        beat(feed);
    }
    if (take_flag(&state->survey_wanted))
        account_survey(feed);
    uint64_t time = atomic_exchange(&state->fence_wanted, 0);
    if (time > state->fenced_at && time > feed->fence.sent_at) {
        feed->fence_wanted = true;
        if (!feed->fence.sent_at)
            task_defer_last(&feed->fence_task, feed->server->context->loop);
    }
    return wakes;
}
