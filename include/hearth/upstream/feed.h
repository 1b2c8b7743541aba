/*
 * The one connection on which the process hears of a server's changes, and the proof that it is
 * hearing them. Once a PING on it is answered, every change made before the PING was sent has
 * been passed on: that is a fence. A heartbeat is a fence that also audits the server for silent
 * changes, and it grants a lease. When no feed is wanted, the connection stays and only monitors
 * the server. The supervisor owns the feed, which reconnects by itself.
 */
#ifndef HEARTH_UPSTREAM_FEED_H
#define HEARTH_UPSTREAM_FEED_H

#include "hearth/upstream/account.h"
#include "hearth/upstream/audit.h"
#include "hearth/upstream/journal.h"
#include "hearth/upstream/whereabouts.h"

struct feed_handler {
    /* True if a stored reply went. */
    bool (*key_changed)(void *owner, struct slice key);
    /* Anything may have changed, or the feed has been lost. A new epoch has begun. */
    void (*all_changed)(void *owner, struct feed *feed);
    void (*fence_ended)(void *owner);
    /* Its state has a new location, or a connection has been tried since the last. */
    void (*located)(void *owner, struct feed *feed);
    /* The server has become a replica, so its address may by now lead to another. */
    void (*demoted)(void *owner, struct feed *feed);
    /* Links that have been silent since then lead nowhere. With NEVER, all lead to another server.
     */
    void (*replaced)(void *owner, struct feed *feed, uint64_t since);
    void (*commands_listed)(void *owner, struct slice reply);
};

/* The fence in flight. There is at most one. */
struct fence {
    uint64_t sent_at; /* zero when there is none */
    unsigned pings_due;
    bool audits;
    bool spoiled;
};

struct feed {
    struct list place;
    struct feed_state *state;
    struct server *server;
    struct link *link; /* NULL between connections */
    const struct feed_handler *handler;
    void *owner;
    bool clustered;
    bool is_mapped; /* it was in the latest map that the supervisor published */
    int some_slot;  /* of those that it had there */

    struct feed_setup setup;
    bool is_set_up; /* with a feed, or with none because none is wanted */
    struct journal journal;
    struct audit audit;
    struct account account;
    struct whereabouts whereabouts;
    uint64_t failed_at;      /* when a hit was last found to be wrong, or zero */
    uint64_t distrust_until; /* after it has happened again */
    struct timer timer;      /* the heartbeat, or the next attempt to get one going */
    struct task fence_task;
    struct fence fence;
    bool fence_wanted;
    bool audit_wanted;
    bool asked_commands;
    unsigned weaknesses_logged;
    struct error status; /* why the mode is what it is */
};

/* Takes over the caller's reference to the server. */
struct feed *feed_start(struct server *server, struct wakeup *attention,
                        const struct feed_handler *handler, void *owner);
void feed_stop(struct feed *feed);
/* Connects and negotiates afresh. */
void feed_restart(struct feed *feed);
/* Sends the next heartbeat without waiting out the interval. */
void feed_beat_now(struct feed *feed);
/* When its state has called for attention. True if it has been resting, and is awake now. */
bool feed_attend(struct feed *feed);

/* For the parts that are embedded in it. */
static inline const struct config *feed_config(const struct feed *feed)
{
    return feed->server->context->config;
}

void feed_begin_epoch(struct feed *feed);
void feed_ask_commands(struct feed *feed);
/* In feed_status.c. */
bool feed_wants_no_feed(const struct feed *feed);
void feed_publish_report(struct feed *feed);
void feed_publish_health(struct feed *feed);
/* Once a heartbeat has been answered: logs what Hearth is doing, if that is news. */
void feed_report_course(struct feed *feed);
/* The node does not serve clients. */
void feed_report_outage(struct feed *feed, uint64_t since, const char *reason);
/* It does, but nothing can be cached from it. */
void feed_report_fault(struct feed *feed, const char *reason);
/* The feed's connection has ended, or could not be made. */
void feed_report_closing(struct feed *feed, enum outcome outcome, const char *reason);
void feed_log(const struct feed *feed, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
