/*
 * Keeps account of what caching saves and costs one node, and keeps it harmless. Twice a second,
 * while there is traffic, it asks the node how it is doing, and then tells the workers how freely
 * they may fill, and the planner what the rates are. It is embedded in the node's feed.
 */
#ifndef HEARTH_UPSTREAM_ACCOUNT_H
#define HEARTH_UPSTREAM_ACCOUNT_H

#include "hearth/net/loop.h"
#include "hearth/upstream/ledger.h"
#include "hearth/upstream/planner.h"
#include "hearth/upstream/tracking_memory.h"

struct feed;

struct account {
    struct tally tally; /* of the feed's own messages */
    struct timer timer;
    uint64_t active_at; /* when a client last had a request for the node */
    uint64_t asked_at;
    bool asking;
    bool has_asked; /* on this connection */

    struct survey survey; /* the latest */
    uint64_t surveyed_at; /* zero if there is none to compare with */
    struct rates rates;
    unsigned samples; /* in the rates, since the last change of plan */
    uint64_t counted_at;
    bool is_blind;
    bool is_busy;
    double credit; /* for fills at a first miss, in nanoseconds */
    double debt;   /* spent beyond the allowance */

    struct ledger ledger;

    double key_length;
    struct tracking_memory tracking;

    struct planner planner;
    enum feed_mode first_mode;
    char first_form; /* of its keyspace events */
    unsigned refused_modes;
};

void account_start(struct feed *feed);
void account_stop(struct feed *feed);
/* Asks the node now, unless it has just been asked. */
void account_survey(struct feed *feed);
/* The feed has a new connection, on which it is about to negotiate. */
void account_reconnect(struct feed *feed);
/* Writes up to PREFIX_ROWS reports, and returns how many. */
size_t account_report_prefixes(const struct feed *feed, struct prefix_report *reports);
/* Goes back to what the configuration asks for. */
void account_reset_plan(struct feed *feed);

#endif
