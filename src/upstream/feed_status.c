/* What a feed says of itself, in the log and to the admin port. */
#include <stdio.h>

#include "hearth/upstream/feed.h"

void feed_log(const struct feed *feed, enum log_level level, const char *format, ...)
{
    char news[4 * sizeof(struct error)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(news, sizeof news, format, arguments);
    va_end(arguments);
    log_write(level, "upstream %s: %s", address_format(&feed->server->address).text, news);
}

/* Why no feed could be trusted, or NULL. */
static const char *find_distrust(const struct feed *feed)
{
    if (feed->whereabouts.has_several)
        return "its address leads to several servers, and a feed from one says nothing of the "
               "others; "
               "give upstream the address of a single server";
    if (feed->distrust_until)
        return "hits have failed verification again, so it changes keys without announcing it; "
               "check "
               "its notify-keyspace-events, or choose another invalidation";
    return NULL;
}

bool feed_wants_no_feed(const struct feed *feed)
{
    return find_distrust(feed) || feed_config(feed)->cache_mode == CACHE_OFF ||
           feed->account.planner.plan.is_aside;
}

static const char *describe_caching(const struct feed *feed)
{
    const struct plan *plan = &feed->account.planner.plan;
    if (feed_config(feed)->cache_mode != CACHE_ON)
        return feed_config(feed)->cache_mode == CACHE_OFF ? "off" : "observe";
    return plan->is_aside ? "aside" : plan->coverage.count ? "narrowed" : "on";
}

void feed_publish_report(struct feed *feed)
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

void feed_publish_health(struct feed *feed)
{
    uint64_t silent_since = feed->link ? link_silent_since(feed->link) : NEVER;
    if (feed->link)
        feed->state->answered_at = link_proved_at(feed->link);
    feed->state->declines = feed->server->declined;
    feed->state->seems_alive =
        !feed->server->back_off &&
        (silent_since == NEVER || clock_now() < silent_since + feed_config(feed)->max_staleness);
}

static void set_reason(struct feed *feed, const char *reason)
{
    if (strcmp(feed->status.text, reason) == 0)
        return;
    error_set(&feed->status, "%s", reason);
    feed_publish_report(feed);
}

void feed_report_outage(struct feed *feed, uint64_t since, const char *reason)
{
    set_reason(feed, reason);
    journal_note_outage(feed, since, reason);
}

void feed_report_fault(struct feed *feed, const char *reason)
{
    set_reason(feed, reason);
    journal_note_fault(feed, reason);
}

void feed_report_closing(struct feed *feed, enum outcome outcome, const char *reason)
{
    struct error status;
    if (outcome == OUTCOME_REFUSED)
        error_set(&status,
                  "Hearth's own login is refused (%.*s); check upstream-user and "
                  "upstream-password",
                  (int)strcspn(reason, " "), reason);
    else if (outcome == OUTCOME_DECLINED && !feed->server->declined)
        error_set(&status, "it has no HELLO 3 (%s), which a feed needs; RESP2 clients are served",
                  reason);
    else
        error_set(&status, "the feed is down (%s)", reason);
    set_reason(feed, status.text);
    if (outcome == OUTCOME_REFUSED || outcome == OUTCOME_DECLINED)
        journal_note_fault(feed, status.text);
    else if (link_server_info(feed->link))
        journal_note_loss(feed, reason);
    else
        journal_note_outage(feed, clock_now(), reason);
}

static void describe_return(const struct feed *feed, struct error *course)
{
    const struct planner *planner = &feed->account.planner;
    double seconds = incident_seconds(&feed->journal.aside);
    const char *cause = !planner->changed_at      ? "with new settings or a new primary"
                        : planner->reason.text[0] ? "as it would pay"
                                                  : "as it is no longer busy";
    if (feed_config(feed)->cache_mode != CACHE_ON)
        error_set(course, "step aside ends after %.1f s; forwarding everything", seconds);
    else
        error_set(course, "caching again after %.1f s, %s, with invalidation %s", seconds, cause,
                  feed_mode_name(feed->setup.mode));
}

void feed_report_course(struct feed *feed)
{
    if (find_distrust(feed)) {
        feed_report_fault(feed, find_distrust(feed));
        return;
    }
    const struct planner *planner = &feed->account.planner;
    struct incident *aside = &feed->journal.aside;
    enum config_cache_mode cache_mode = feed_config(feed)->cache_mode;
    bool is_aside = cache_mode == CACHE_ON && planner->plan.is_aside;
    const char *reason = cache_mode == CACHE_OFF       ? "cache-mode is off"
                         : cache_mode == CACHE_OBSERVE ? "cache-mode is observe"
                         : planner->reason.text[0]     ? planner->reason.text
                                                       : feed->setup.reason.text;
    struct error course;
    if (is_aside)
        error_set(&course, "%s aside and forwarding everything",
                  incident_note(aside, reason, 0) ? "stepping" : "still");
    else if (aside->since)
        describe_return(feed, &course);
    else if (cache_mode != CACHE_ON)
        error_set(&course, "forwarding everything");
    else
        error_set(&course, "caching, with invalidation %s", feed_mode_name(feed->setup.mode));
    if (!is_aside)
        *aside = (struct incident){0};
    set_reason(feed, reason);
    journal_note_course(feed, is_aside ? LOG_WARNING : LOG_NOTICE, course.text, reason);
}
