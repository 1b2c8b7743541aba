/*
 * What the operator is shown of each key prefix on one node. The account's own rates forget within
 * seconds, so the ledger keeps totals, and the same rates over about a minute of traffic. It is
 * embedded in the account, and has a fixed size. Zeroed, it is empty.
 */
#ifndef HEARTH_UPSTREAM_LEDGER_H
#define HEARTH_UPSTREAM_LEDGER_H

#include "hearth/upstream/costs.h"
#include "hearth/upstream/report.h"

struct ledger {
    struct rates rates;
    /* These two go with the rows of `rates.prefixes`. */
    double totals[PREFIX_ROWS][TRAFFIC_SAMPLED];
    double latest[PREFIX_ROWS]; /* all its counts, for each second of the latest interval */
};

/* Takes an interval's traffic. `present` has the figures of the whole node. */
void ledger_add(struct ledger *ledger, const struct traffic *traffic, double seconds,
                const struct rates *present, double share_kept);
/*
 * Writes up to PREFIX_ROWS reports, and returns how many. Each is judged for a feed in `mode`, and
 * `present` is the mode under which it was counted.
 */
size_t ledger_report(const struct ledger *ledger, enum feed_mode present, enum feed_mode mode,
                     struct prefix_report *reports);

#endif
