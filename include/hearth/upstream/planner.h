/*
 * Chooses the plan that costs a node least, and when to change to it. It is embedded in the node's
 * account. Zeroed, it follows the configuration.
 */
#ifndef HEARTH_UPSTREAM_PLANNER_H
#define HEARTH_UPSTREAM_PLANNER_H

#include "hearth/base/error.h"
#include "hearth/config/settings.h"
#include "hearth/upstream/costs.h"

/* Costs below this are never worth a change: a five-hundredth of a core. */
#define PLANNER_NEGLIGIBLE 2e6
/* A node is nearly idle below a tenth of a core. */
#define PLANNER_BUSY 1e8

struct situation {
    const struct config *config;
    const struct rates *rates;
    enum feed_mode mode;       /* of the present feed */
    enum feed_mode first_mode; /* that the configuration led to */
    unsigned refused_modes;    /* a bit for each */
    bool is_busy;
    bool hears_all_events; /* keyspace events come in a form that cannot be chosen by prefix */
    bool is_blind;         /* the node does not say how busy it is */
    bool is_overdrawn;     /* filling fewer keys has not brought the cost within the limit */
    double tracking_room;
};

struct planner {
    struct plan plan;
    struct error reason; /* for it; empty while it is the configuration's */
    uint64_t changed_at;
    uint64_t hold;  /* how long a plan that was given up is not tried again */
    unsigned votes; /* for a change, in a row */
};

/* What caching may add to the node's work before Hearth holds back. */
double planner_allowance(const struct config *config, const struct rates *rates);
/* True if it has changed the plan. */
bool planner_review(struct planner *planner, const struct situation *situation,
                    struct random *random, uint64_t now);
/* The prefixes, each after a space, and with unprintable bytes as question marks. */
void planner_describe_prefixes(const struct coverage *coverage, char *text, size_t size);

#endif
