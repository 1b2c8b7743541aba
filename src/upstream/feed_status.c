/* What a feed says of itself, in the log and to the admin port. */
#include <stdio.h>

#include "hearth/upstream/feed.h"

void feed_log(const struct feed *feed, enum log_level level, const char *format, ...)
{
    char news[2 * sizeof(struct error)];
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

/* False if it was the reason already. */
static bool set_reason(struct feed *feed, const char *reason)
{
    if (strcmp(feed->status.text, reason) == 0)
        return false;
    error_set(&feed->status, "%s", reason);
    feed_publish_report(feed);
    return true;
}

void feed_report_trouble(struct feed *feed, const char *reason)
{
    if (set_reason(feed, reason))
        feed_log(feed, LOG_WARNING, "caching nothing and forwarding everything: %s", reason);
}

void feed_report_course(struct feed *feed)
{
    if (find_distrust(feed)) {
        feed_report_trouble(feed, find_distrust(feed));
        return;
    }
    const struct planner *planner = &feed->account.planner;
    enum config_cache_mode cache_mode = feed_config(feed)->cache_mode;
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
