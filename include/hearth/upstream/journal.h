/*
 * Decides what the log says of one node: a line when an outage, a failover, a fault or a step aside
 * begins, and a line when it ends, however often its signs recur or change meanwhile. It is
 * embedded in the node's feed, so the number of workers makes no difference. Zeroed, all is well.
 */
#ifndef HEARTH_UPSTREAM_JOURNAL_H
#define HEARTH_UPSTREAM_JOURNAL_H

#include "hearth/base/log.h"
#include "hearth/upstream/incident.h"

struct feed;

enum journal_state {
    JOURNAL_CALM,
    JOURNAL_LOST, /* the feed was closed, and the next connection will show what that means */
    JOURNAL_OUTAGE,
    JOURNAL_FAILOVER
};

struct journal {
    enum journal_state state;
    struct incident interruption; /* in any state but the first */
    struct error last_cause;      /* of an outage, if it is not the first */
    struct error succession;      /* what has taken the server's place during an outage */
    bool awaits_primary;          /* the failover lasts while the address leads to a replica */
    struct incident fault;        /* the node serves clients, but cannot be cached from */
    struct incident aside;
    struct error reason; /* for the course that was last logged */
};

/* A connection that worked has been closed. */
void journal_note_loss(struct feed *feed, const char *cause);
void journal_note_outage(struct feed *feed, uint64_t since, const char *cause);
void journal_note_failover(struct feed *feed, const char *cause);
/* The feed's address leads to another server process than before. */
void journal_note_restart(struct feed *feed);

/* The node answers. These two end any interruption, and otherwise log only a change. */
void journal_note_fault(struct feed *feed, const char *cause);
void journal_note_course(struct feed *feed, enum log_level level, const char *course,
                         const char *reason);

/* One of these two, before the feed is stopped. `authority` is who has named the heir. */
void journal_hand_over(struct feed *feed, struct feed *heir, const char *authority);
void journal_close(struct feed *feed, const char *departure);

#endif
