#include "hearth/upstream/ledger.h"

#include <math.h>

#define MEMORY_SECONDS 60.0
/* A prefix is judged only if the tier was asked for this share of its reads. */
#define LEAST_SHARE_TRIED 0.1
/* What one request fades to in a quarter of an hour. */
#define FORGOTTEN_RATE 5e-9

static double sum(const double *counts)
{
    double total = 0;
    for (size_t what = 0; what < TRAFFIC_SAMPLED; what++)
        total += counts[what];
    return total;
}

static double activity(const struct ledger *ledger, size_t index)
{
    return fmax(sum(ledger->rates.prefixes.rows[index].counts), ledger->latest[index]);
}

/* Gives it the quietest row, if that is quieter. What the row held goes to the first. */
static void make_room(struct ledger *ledger, const struct prefix *prefix, double rate)
{
    struct prefix_row *rows = ledger->rates.prefixes.rows;
    size_t quietest = 1;
    for (size_t i = 2; i < PREFIX_ROWS; i++)
        quietest = activity(ledger, i) < activity(ledger, quietest) ? i : quietest;
    if (activity(ledger, quietest) >= rate)
        return;
    for (size_t what = 0; what < TRAFFIC_SAMPLED; what++) {
        rows[0].counts[what] += rows[quietest].counts[what];
        ledger->totals[0][what] += ledger->totals[quietest][what];
        ledger->totals[quietest][what] = 0;
    }
    rows[quietest] = (struct prefix_row){.prefix = *prefix};
}

/* Only one prefix at a time takes another's row, so a flood of names cannot sweep the table. */
static void admit(struct ledger *ledger, const struct prefix_table *counted, double seconds)
{
    struct prefix_table *table = &ledger->rates.prefixes;
    const struct prefix_row *busiest = NULL; /* of those with no row */
    memset(ledger->latest, 0, sizeof ledger->latest);
    for (const struct prefix_row *row = counted->rows + 1; row <= counted->rows + counted->last;
         row++) {
        size_t index = (size_t)(prefix_table_find(table, &row->prefix) - table->rows);
        ledger->latest[index] = sum(row->counts) / seconds;
        if (index == 0 && (!busiest || sum(row->counts) > sum(busiest->counts)))
            busiest = row;
    }
    if (busiest)
        make_room(ledger, &busiest->prefix, sum(busiest->counts) / seconds);
}

static void blend_rates(struct rates *rates, const struct traffic *traffic, double seconds,
                        const struct rates *present)
{
    double weight = -expm1(-seconds / MEMORY_SECONDS);
    for (size_t what = 0; what < TRAFFIC_COUNTS; what++)
        rates->own[what] += ((double)traffic->counts[what] / seconds - rates->own[what]) * weight;
    rates->socket_reads += (present->socket_reads - rates->socket_reads) * weight;
    rates->changes += (present->changes - rates->changes) * weight;
    for (size_t i = 0; i <= rates->prefixes.last; i++)
        for (size_t what = 0; what < TRAFFIC_SAMPLED; what++)
            rates->prefixes.rows[i].counts[what] *= 1 - weight;
    prefix_table_add(&rates->prefixes, &traffic->prefixes, weight / seconds);
}

void ledger_add(struct ledger *ledger, const struct traffic *traffic, double seconds,
                const struct rates *present, double share_kept)
{
    const struct prefix_table *counted = &traffic->prefixes;
    struct prefix_table *table = &ledger->rates.prefixes;
    /* The verdicts on a trial run must still be there when somebody comes to look. */
    if (counted->last == 0 && sum(counted->rows[0].counts) == 0)
        return;
    admit(ledger, counted, seconds);
    blend_rates(&ledger->rates, traffic, seconds, present);
    for (const struct prefix_row *row = counted->rows; row <= counted->rows + counted->last;
         row++) {
        double *totals = ledger->totals[prefix_table_find(table, &row->prefix) - table->rows];
        for (size_t what = 0; what < TRAFFIC_SAMPLED; what++)
            totals[what] += row->counts[what] * (what == TRAFFIC_OBSERVED_HITS ? share_kept : 1);
    }
}

static bool can_be_judged(const double *rates)
{
    double tried = rates[TRAFFIC_HITS] + rates[TRAFFIC_MISSES];
    return sum(rates) > FORGOTTEN_RATE &&
           tried >= LEAST_SHARE_TRIED * (tried + rates[TRAFFIC_BYPASSES]);
}

size_t ledger_report(const struct ledger *ledger, enum feed_mode present, enum feed_mode mode,
                     struct prefix_report *reports)
{
    size_t count = 0;
    for (size_t i = 0; i <= ledger->rates.prefixes.last; i++) {
        const struct prefix_row *row = &ledger->rates.prefixes.rows[i];
        const double *totals = ledger->totals[i];
        bool is_judged = can_be_judged(row->counts);
        if (sum(totals) == 0)
            continue;
        reports[count++] = (struct prefix_report){
            .prefix = row->prefix,
            .reads = totals[TRAFFIC_HITS] + totals[TRAFFIC_MISSES] + totals[TRAFFIC_BYPASSES],
            /* A feed announces Hearth's own writes too, if it covers their keys. */
            .writes = fmax(totals[TRAFFIC_WRITES], totals[TRAFFIC_ANNOUNCED]),
            .hits = totals[TRAFFIC_HITS],
            .observed_hits = totals[TRAFFIC_OBSERVED_HITS],
            .is_judged = is_judged,
            .gain = is_judged ? costs_gain_of_prefix(&ledger->rates, present, mode, row) : 0};
    }
    return count;
}
