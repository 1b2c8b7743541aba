/*
 * Keeps track of which server a feed's address leads to: it looks the name up again, notices when
 * another server has taken the address over without closing anything, and when there are several
 * behind it. It is embedded in its feed.
 */
#ifndef HEARTH_UPSTREAM_WHEREABOUTS_H
#define HEARTH_UPSTREAM_WHEREABOUTS_H

#include "hearth/upstream/census.h"

struct feed;

struct whereabouts {
    struct timer timer;
    uint64_t run_id; /* of the feed's latest connection */
    uint64_t ready_at;
    uint64_t lost_at; /* the earliest sign of the last connection's end, or zero */
    /* A connection that timed out. If it never speaks again while a new one works, its path is
     * dead. */
    struct link *suspect;
    struct census census;
    uint64_t counted_at;
    bool census_wanted;
    bool is_new; /* the feed has reached another server than before, which a census is to confirm */
    bool has_several;
    bool has_warned; /* that it is of another kind than upstream-mode says */
};

void whereabouts_start(struct feed *feed);
void whereabouts_stop(struct feed *feed);
/* The feed's new connection is ready. */
void whereabouts_note_ready(struct feed *feed);
/* It has been closed, or with `timed_out` is taken over here. */
void whereabouts_note_loss(struct feed *feed, bool timed_out);
/* A worker's link may have reached another server. */
void whereabouts_take_census(struct feed *feed);
/* Checks whether the server's name now leads elsewhere, or the server has been demoted. */
void whereabouts_doubt(struct feed *feed);

#endif
