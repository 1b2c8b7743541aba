#include "hearth/upstream/whereabouts.h"

#include "hearth/upstream/control.h"
#include "hearth/upstream/feed.h"

/* It varies up to twice this, so that no name that gives its addresses in turn keeps step with it.
 */
#define CHECK_INTERVAL (500 * MILLISECOND)
#define CENSUS_INTERVAL SECOND
#define RECOUNT_INTERVAL (10 * SECOND)

static void report_move(struct feed *feed, const struct socket_address *from)
{
    struct error cause;
    error_set(&cause, "its name leads to %s in place of %s",
              socket_address_numeric(&feed->server->answered_at).host,
              socket_address_numeric(from).host);
    journal_note_failover(feed, cause.text);
}

static void on_server_changed(void *owner)
{
    struct feed *feed = owner;
    struct feed_state *state = feed->state;
    const struct server *server = feed->server;
    feed_publish_health(feed);
    feed_publish_report(feed);
    if (server->answered_at.length &&
        socket_address_equal(&server->answered_at, &state->location.peer))
        return;
    if (state->location.peer.length)
        report_move(feed, &state->location.peer);
    pthread_mutex_lock(&state->lock);
    state->location =
        (struct feed_location){++state->location_serial, server->answered_at, server->failure};
    pthread_mutex_unlock(&state->lock);
    feed->handler->located(feed->owner, feed);
}

static void dismiss_suspect(struct whereabouts *whereabouts)
{
    if (whereabouts->suspect)
        link_close(whereabouts->suspect);
    whereabouts->suspect = NULL;
}

/* The server was only slow. */
static bool on_suspect_frame(void *owner, struct slice frame)
{
    (void)frame;
    dismiss_suspect(owner);
    return true;
}

static void on_suspect_closed(void *owner, enum outcome outcome, const char *reason)
{
    (void)outcome;
    (void)reason;
    ((struct whereabouts *)owner)->suspect = NULL;
}

static void keep_waiting(void *owner)
{
    (void)owner;
}

void whereabouts_note_loss(struct feed *feed, bool timed_out)
{
    static const struct link_handler handler = {
        .on_frame = on_suspect_frame, .closed = on_suspect_closed, .timed_out = keep_waiting};
    struct whereabouts *whereabouts = &feed->whereabouts;
    if (!link_server_info(feed->link))
        return;
    uint64_t silent_since = link_silent_since(feed->link);
    whereabouts->lost_at = timed_out && silent_since != NEVER ? silent_since : clock_now();
    if (!timed_out)
        return;
    dismiss_suspect(whereabouts);
    whereabouts->suspect = feed->link;
    link_hand_over(feed->link, &handler, whereabouts);
}

static void on_counted(void *owner)
{
    struct feed *feed = owner;
    struct whereabouts *whereabouts = &feed->whereabouts;
    const struct census *census = &whereabouts->census;
    if (!census->found_several && census->told < CENSUS_LINKS)
        return;
    bool has_moved =
        !census->found_several && whereabouts->run_id && census->run_id != whereabouts->run_id;
    if (has_moved && !whereabouts->has_several && feed->link) {
        journal_note_failover(feed, "new connections reach another server");
        feed->handler->replaced(feed->owner, feed, NEVER);
    } else if (!census->found_several && whereabouts->is_new) {
        feed->handler->replaced(feed->owner, feed, whereabouts->lost_at);
    }
    whereabouts->is_new = false;
    if (has_moved || census->found_several != whereabouts->has_several) {
        whereabouts->has_several = census->found_several;
        whereabouts->run_id = 0;
        feed_restart(feed);
    }
}

void whereabouts_take_census(struct feed *feed)
{
    struct whereabouts *whereabouts = &feed->whereabouts;
    uint64_t now = clock_now();
    whereabouts->census_wanted =
        whereabouts->census.due || !feed->link || !link_server_info(feed->link) ||
        (whereabouts->counted_at && now < whereabouts->counted_at + CENSUS_INTERVAL);
    if (whereabouts->census_wanted)
        return;
    whereabouts->counted_at = now;
    census_start(&whereabouts->census, feed->server, on_counted, feed);
}

void whereabouts_note_ready(struct feed *feed)
{
    struct whereabouts *whereabouts = &feed->whereabouts;
    const struct server_info *server = link_server_info(feed->link);
    if (whereabouts->run_id && server->run_id != whereabouts->run_id && !whereabouts->has_several) {
        whereabouts->is_new = true;
        journal_note_restart(feed);
    }
    feed->state->run_id = whereabouts->run_id = server->run_id;
    whereabouts->ready_at = clock_now();
    feed->handler->located(feed->owner, feed);
    if (whereabouts->is_new || whereabouts->census_wanted)
        whereabouts_take_census(feed);
    bool is_sentinel = strcmp(server->mode, "sentinel") == 0;
    if ((is_sentinel || (!feed->clustered && strcmp(server->mode, "cluster") == 0)) &&
        !whereabouts->has_warned)
        feed_log(feed, LOG_WARNING,
                 "it runs in %s mode, so clients will get errors; set upstream-mode %s",
                 server->mode, server->mode);
    whereabouts->has_warned |= strcmp(server->mode, "standalone") != 0;
}

static void on_timer(void *context)
{
    struct feed *feed = context;
    struct whereabouts *whereabouts = &feed->whereabouts;
    uint64_t now = clock_now();
    timer_start(&whereabouts->timer,
                CHECK_INTERVAL + random_below(&feed->account.tally.random, CHECK_INTERVAL));
    if (server_check_name(feed->server))
        link_probe(feed->server);
    bool is_ready = feed->link && link_server_info(feed->link);
    if (whereabouts->suspect && is_ready && now > whereabouts->ready_at + CHECK_INTERVAL) {
        dismiss_suspect(whereabouts);
        feed->handler->replaced(feed->owner, feed, whereabouts->lost_at);
    }
    if (whereabouts->census_wanted || (whereabouts->has_several && !feed->state->is_resting &&
                                       now > whereabouts->counted_at + RECOUNT_INTERVAL))
        whereabouts_take_census(feed);
}

void whereabouts_start(struct feed *feed)
{
    feed->server->changed = on_server_changed;
    feed->server->owner = feed;
    timer_init(&feed->whereabouts.timer, feed->server->context->loop, on_timer, feed);
    timer_start(&feed->whereabouts.timer, CHECK_INTERVAL);
}

void whereabouts_stop(struct feed *feed)
{
    feed->server->changed = NULL;
    dismiss_suspect(&feed->whereabouts);
    census_cancel(&feed->whereabouts.census);
    timer_free(&feed->whereabouts.timer);
}

static void on_role(void *context, struct slice reply)
{
    struct feed *feed = context;
    if (!handshake_read_hello(reply).replica || link_server_info(feed->link)->replica)
        return;
    journal_note_failover(feed, "the server has become a replica");
    feed->journal.awaits_primary = true;
    feed->handler->demoted(feed->owner, feed);
    server_doubt_address(feed->server);
    feed->server->history.is_distrusted = true;
    feed_restart(feed);
}

/* A script can make up any error, so nothing is dropped on a reply's word alone. */
void whereabouts_doubt(struct feed *feed)
{
    const struct server_info *server = feed->link ? link_server_info(feed->link) : NULL;
    /* A write to a server that has always been a replica is the client's own mistake. */
    if (server && server->replica && feed->whereabouts.ready_at + RECOUNT_INTERVAL < clock_now())
        return;
    server_doubt_address(feed->server);
    link_probe(feed->server);
    if (server)
        control_send(feed->link, on_role, feed, "HELLO");
}
