#include "hearth/upstream/traffic.h"

#include <ctype.h>

enum {
    SAMPLE_GAP = 64, /* on average */
    EXACT_KEYS = 64,
    MOST_SEGMENTS = 3
};

struct prefix prefix_of(struct slice key)
{
    struct prefix prefix = {0};
    size_t segments = 0;
    for (size_t i = 0; i < key.length && i < LONGEST_PREFIX && segments < MOST_SEGMENTS; i++) {
        if (segments > 0 && isdigit((unsigned char)key.data[i]))
            break;
        if (key.data[i] == ':') {
            prefix.length = (uint8_t)(i + 1);
            segments++;
        }
    }
    memcpy(prefix.text, key.data, prefix.length);
    return prefix;
}

struct prefix_row *prefix_table_find(struct prefix_table *table, const struct prefix *prefix)
{
    for (size_t i = 0; i <= table->last; i++)
        if (slice_equal(prefix_text(&table->rows[i].prefix), prefix_text(prefix)))
            return &table->rows[i];
    if (table->last + 1 == PREFIX_ROWS)
        return &table->rows[0];
    table->rows[++table->last] = (struct prefix_row){.prefix = *prefix};
    return &table->rows[table->last];
}

void prefix_table_add(struct prefix_table *table, const struct prefix_table *more, double weight)
{
    for (size_t i = 0; i <= more->last; i++) {
        struct prefix_row *row = prefix_table_find(table, &more->rows[i].prefix);
        for (size_t what = 0; what < TRAFFIC_SAMPLED; what++)
            row->counts[what] += more->rows[i].counts[what] * weight;
    }
}

void traffic_move(struct traffic *to, struct traffic *from)
{
    for (size_t what = 0; what < TRAFFIC_COUNTS; what++)
        to->counts[what] += from->counts[what];
    prefix_table_add(&to->prefixes, &from->prefixes, 1);
    memset(from->counts, 0, sizeof from->counts);
    from->prefixes.last = 0;
    from->prefixes.rows[0] = (struct prefix_row){0};
}

/* The gap to the next sample is put aside and not drawn anew, or short intervals would be biased.
 */
void tally_renew(struct tally *tally)
{
    if (tally->exact_left == 0)
        tally->suspended = tally->until_sample;
    tally->exact_left = EXACT_KEYS;
    tally->until_sample = 0;
}

void tally_sample(struct tally *tally, enum traffic_count what, struct slice key)
{
    struct prefix prefix = prefix_of(key);
    prefix_table_find(&tally->traffic.prefixes, &prefix)->counts[what] +=
        tally->exact_left ? 1 : SAMPLE_GAP;
    if (tally->exact_left)
        tally->until_sample = --tally->exact_left ? 0 : tally->suspended;
    else
        tally->until_sample = (int64_t)random_below(&tally->random, 2 * SAMPLE_GAP - 1);
}
