#include "hearth/upstream/costs.h"

#include <math.h>

/* In nanoseconds. Only their ratios matter; docs/performance.md says how they were measured. */
#define WAKE_UP 14000.0 /* a read and a write on one socket, and a turn of the server's loop */
#define PUSH 7000.0     /* a write alone */
#define COMMAND 700.0
#define WRITE_EXTRA 500.0
#define BYTE 0.25
#define PTTL 450.0
#define REGISTRATION 1200.0 /* CLIENT CACHING, and the entry in the tracking table */
#define TOUCHED_KEY 200.0

/* For each change that is announced. */
static const double announcement[] = {
    [FEED_NONE] = 0, [FEED_KEYSPACE] = 400, [FEED_TRACKING] = 1200, [FEED_BROADCAST] = 900};

/* A server's loop turn reads from about this many sockets. */
#define READS_PER_TURN 1.5
/* Beyond this many writes elsewhere for each of Hearth's own, its own say nothing about them. */
#define MOST_WRITE_FACTOR 64.0

static double share(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}

double costs_baseline(const struct rates *rates)
{
    const double *own = rates->own;
    return own[TRAFFIC_TURNS] * WAKE_UP + (own[TRAFFIC_FORWARDED] + own[TRAFFIC_HITS]) * COMMAND +
           own[TRAFFIC_WRITES] * WRITE_EXTRA + (own[TRAFFIC_BYTES] + own[TRAFFIC_HIT_BYTES]) * BYTE;
}

double costs_of_fill(enum feed_mode mode)
{
    return PTTL + (mode == FEED_TRACKING ? REGISTRATION : 0);
}

static double worth_of_hit(const struct rates *rates)
{
    const double *own = rates->own;
    return COMMAND +
           BYTE * share(own[TRAFFIC_HIT_BYTES], own[TRAFFIC_HITS] + own[TRAFFIC_OBSERVED_HITS]);
}

/* All that one turn of the server announces leaves in one write. */
static double cost_of_announcing(const struct rates *rates, enum feed_mode mode, double changes)
{
    double turns = fmax(rates->socket_reads / READS_PER_TURN, rates->own[TRAFFIC_SENDING_TURNS]);
    double writes = turns > 0 ? turns * -expm1(-changes / turns) : changes;
    return mode == FEED_NONE ? 0 : changes * announcement[mode] + writes * PUSH;
}

struct balance costs_present(const struct rates *rates, enum feed_mode mode)
{
    const double *own = rates->own;
    double announcing = cost_of_announcing(rates, mode, own[TRAFFIC_ANNOUNCED]);
    if (mode == FEED_BROADCAST)
        announcing = own[TRAFFIC_ANNOUNCED] * announcement[mode] + own[TRAFFIC_PUSHES] * PUSH;
    return (struct balance){
        .saved = own[TRAFFIC_HITS] * worth_of_hit(rates) +
                 fmax(own[TRAFFIC_TURNS] - own[TRAFFIC_SENDING_TURNS], 0) * WAKE_UP,
        .spent = own[TRAFFIC_FILLS] * costs_of_fill(mode) + announcing +
                 own[TRAFFIC_TOUCHES] * TOUCHED_KEY + own[TRAFFIC_FENCES] * WAKE_UP};
}

static double all_changes(const struct rates *rates)
{
    return fmax(rates->changes, fmax(rates->own[TRAFFIC_ANNOUNCED], rates->own[TRAFFIC_WRITES]));
}

double costs_of_feed(const struct rates *rates, enum feed_mode mode)
{
    return mode == FEED_TRACKING ? 0 : cost_of_announcing(rates, mode, all_changes(rates));
}

static bool hears_all(enum feed_mode mode)
{
    return mode == FEED_KEYSPACE || mode == FEED_BROADCAST;
}

/* For keys whose changes are not announced: all changes, for each write through this process. */
static double write_factor(const struct rates *rates, enum feed_mode present)
{
    double unheard = rates->changes - (hears_all(present) ? rates->own[TRAFFIC_ANNOUNCED] : 0);
    double own = 0;
    for (size_t i = 0; i <= rates->prefixes.last; i++) {
        const double *counts = rates->prefixes.rows[i].counts;
        own += hears_all(present) && counts[TRAFFIC_ANNOUNCED] > counts[TRAFFIC_WRITES] / 2
                   ? 0
                   : counts[TRAFFIC_WRITES];
    }
    return fmin(fmax(share(unheard, own), 1), MOST_WRITE_FACTOR);
}

/*
 * A key's next access is a write with some chance, and then the read after it misses. Writes made
 * elsewhere are taken to fall on the same keys as Hearth's own, which multiplies those odds.
 */
double costs_share_kept(const struct rates *rates, enum feed_mode present)
{
    const double *own = rates->own;
    double lost = share(own[TRAFFIC_OVERWRITTEN],
                        own[TRAFFIC_OVERWRITTEN] + own[TRAFFIC_OBSERVED_HITS] + own[TRAFFIC_HITS]);
    return 1 / (1 + (write_factor(rates, present) - 1) * lost);
}

/* What some keys would come to, if they were cached. */
struct outlook {
    double hits;
    double fills;
    double changes;
};

static struct outlook outlook_of(const double *counts, double kept, double changes)
{
    double observed = counts[TRAFFIC_OBSERVED_HITS];
    return (struct outlook){
        counts[TRAFFIC_HITS] + observed * kept,
        counts[TRAFFIC_FILLS] + counts[TRAFFIC_OBSERVED_FILLS] + observed * (1 - kept), changes};
}

static struct outlook outlook_of_row(const struct rates *rates, enum feed_mode present,
                                     const struct prefix_row *row)
{
    const double *counts = row->counts;
    bool is_heard = hears_all(present) && counts[TRAFFIC_ANNOUNCED] > counts[TRAFFIC_WRITES] / 2;
    return outlook_of(counts, costs_share_kept(rates, present),
                      is_heard ? counts[TRAFFIC_ANNOUNCED]
                               : counts[TRAFFIC_WRITES] * write_factor(rates, present));
}

/* With its share of the wake-ups that hits spare the node. */
static double full_worth_of_hit(const struct rates *rates, double kept)
{
    const double *own = rates->own;
    double spared =
        fmax(own[TRAFFIC_TURNS] - own[TRAFFIC_SENDING_TURNS], 0) +
        fmax(own[TRAFFIC_SENDING_TURNS] - own[TRAFFIC_NEEDFUL_TURNS], 0) *
            pow(kept, fmax(share(own[TRAFFIC_FORWARDED], own[TRAFFIC_SENDING_TURNS]), 1));
    return worth_of_hit(rates) + WAKE_UP * share(spared, outlook_of(own, kept, 0).hits);
}

struct balance costs_forecast(const struct rates *rates, enum feed_mode present,
                              enum feed_mode mode, const struct coverage *coverage)
{
    const double *own = rates->own;
    double kept = costs_share_kept(rates, present);
    double refills = own[TRAFFIC_OVERWRITTEN] + own[TRAFFIC_INVALIDATED] +
                     own[TRAFFIC_OBSERVED_HITS] * (1 - kept);
    struct outlook total =
        outlook_of(own, kept, mode == FEED_TRACKING ? refills : all_changes(rates));
    if (coverage->count)
        total = (struct outlook){0};
    for (size_t i = 1; coverage->count && i <= rates->prefixes.last; i++) {
        const struct prefix_row *row = &rates->prefixes.rows[i];
        if (!coverage_has(coverage, prefix_text(&row->prefix)))
            continue;
        struct outlook part = outlook_of_row(rates, present, row);
        total = (struct outlook){total.hits + part.hits, total.fills + part.fills,
                                 total.changes + part.changes};
    }
    double saved = total.hits * full_worth_of_hit(rates, kept);
    /* Keys that are read just once would be filled only out of what the hits earn. */
    double filling = fmin(total.fills * costs_of_fill(mode),
                          refills * costs_of_fill(mode) + saved * COSTS_REINVESTED);
    return (struct balance){saved, filling + cost_of_announcing(rates, mode, total.changes)};
}

static void cover(struct coverage *coverage, const struct prefix *prefix)
{
    if (coverage->count && coverage_has(coverage, prefix_text(prefix)))
        return;
    size_t kept = 0;
    for (size_t i = 0; i < coverage->count; i++)
        if (!slice_starts_with(prefix_text(&coverage->prefixes[i]), prefix_text(prefix)))
            coverage->prefixes[kept++] = coverage->prefixes[i];
    coverage->count = kept;
    if (kept < MOST_PLAN_PREFIXES)
        coverage->prefixes[coverage->count++] = *prefix;
}

double costs_gain_of_prefix(const struct rates *rates, enum feed_mode present, enum feed_mode mode,
                            const struct prefix_row *row)
{
    double hit = full_worth_of_hit(rates, costs_share_kept(rates, present));
    double change = share(costs_of_feed(rates, mode), all_changes(rates));
    struct outlook outlook = outlook_of_row(rates, present, row);
    return outlook.hits * hit - outlook.fills * costs_of_fill(mode) - outlook.changes * change;
}

bool costs_choose_prefixes(const struct rates *rates, enum feed_mode present, enum feed_mode mode,
                           struct coverage *coverage)
{
    coverage->count = 0;
    for (size_t i = 1; i <= rates->prefixes.last; i++) {
        const struct prefix_row *row = &rates->prefixes.rows[i];
        if (costs_gain_of_prefix(rates, present, mode, row) > 0)
            cover(coverage, &row->prefix);
    }
    return coverage->count > 0;
}
