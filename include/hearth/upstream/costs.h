/*
 * What caching saves and costs a node, against plain forwarding: as things are, and as they would
 * be under another plan. All results are nanoseconds of the node's processor in each second. Holds
 * no state.
 */
#ifndef HEARTH_UPSTREAM_COSTS_H
#define HEARTH_UPSTREAM_COSTS_H

#include "hearth/upstream/plan.h"

/* The share of what hits save that may go on filling keys that have missed only once. */
#define COSTS_REINVESTED 0.6

/* Smoothed, and for each second. */
struct rates {
    double own[TRAFFIC_COUNTS];
    struct prefix_table prefixes;
    double cpu; /* these three are of the whole node, or zero if it will not tell */
    double socket_reads;
    double changes;
};

struct balance {
    double saved;
    double spent;
};

/* Of forwarding all of this process's requests. */
double costs_baseline(const struct rates *rates);
double costs_of_fill(enum feed_mode mode);

struct balance costs_present(const struct rates *rates, enum feed_mode mode);
/* Of the feed alone, with no fills. */
double costs_of_feed(const struct rates *rates, enum feed_mode mode);
/* The share of observed hits that writes made elsewhere, and not heard of, would have left. */
double costs_share_kept(const struct rates *rates, enum feed_mode present);
/* `present` is the mode under which the rates were counted. */
struct balance costs_forecast(const struct rates *rates, enum feed_mode present,
                              enum feed_mode mode, const struct coverage *coverage);
/* What caching one row's keys would save, less what their fills and announcements would cost. */
double costs_gain_of_prefix(const struct rates *rates, enum feed_mode present, enum feed_mode mode,
                            const struct prefix_row *row);
/* The prefixes that would pay for their announcements. False if there are none. */
bool costs_choose_prefixes(const struct rates *rates, enum feed_mode present, enum feed_mode mode,
                           struct coverage *coverage);

#endif
