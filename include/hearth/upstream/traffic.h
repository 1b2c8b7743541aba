/*
 * Counts of what passes between the clients and one node, from which its account is worked out.
 * Each worker counts on its own, and hands its counts over at each tick. Plain values.
 *
 * A key that is not being cached may be observed: its replies are kept, but never served. That
 * costs the node nothing, and shows what would have been a hit.
 */
#ifndef HEARTH_UPSTREAM_TRAFFIC_H
#define HEARTH_UPSTREAM_TRAFFIC_H

#include "hearth/base/random.h"
#include "hearth/base/slice.h"

enum traffic_count {
    /* These are also sampled by prefix. */
    TRAFFIC_HITS,
    TRAFFIC_OBSERVED_HITS,
    TRAFFIC_FILLS,
    TRAFFIC_OBSERVED_FILLS,
    TRAFFIC_MISSES,   /* reads that were forwarded after a look at the tier, observed ones too */
    TRAFFIC_BYPASSES, /* cacheable reads that were forwarded without one */
    TRAFFIC_WRITES,   /* of keys */
    TRAFFIC_ANNOUNCED,
    TRAFFIC_SAMPLED,

    TRAFFIC_FORWARDED = TRAFFIC_SAMPLED,
    TRAFFIC_HIT_BYTES, /* observed ones too */
    TRAFFIC_BYTES,     /* of forwarded requests */
    TRAFFIC_TOUCHES,
    TRAFFIC_OVERWRITTEN,  /* replies that a write through Hearth dropped */
    TRAFFIC_INVALIDATED,  /* replies that an announcement dropped */
    TRAFFIC_UNREGISTERED, /* misses that were not filled for want of tracking memory */
    TRAFFIC_PUSHES,       /* messages on the feed */
    TRAFFIC_FENCES,       /* and other round trips of Hearth's own */
    /* A loop turn writes to a link once, and so wakes the node once. */
    TRAFFIC_TURNS,         /* with any request */
    TRAFFIC_SENDING_TURNS, /* with one that was forwarded */
    TRAFFIC_NEEDFUL_TURNS, /* with one that was forwarded, and was no observed hit */
    TRAFFIC_COUNTS
};

enum {
    LONGEST_PREFIX = 47,
    PREFIX_ROWS = 32
};

/* Empty for keys that have none. */
struct prefix {
    uint8_t length;
    char text[LONGEST_PREFIX];
};

struct prefix_row {
    struct prefix prefix;
    double counts[TRAFFIC_SAMPLED];
};

/* The first row is for keys with no prefix, and for those that found no row. Zeroed, it is empty.
 */
struct prefix_table {
    size_t last; /* in use */
    struct prefix_row rows[PREFIX_ROWS];
};

struct traffic {
    uint64_t counts[TRAFFIC_COUNTS];
    struct prefix_table prefixes;
};

/* Whoever counts has one. Zeroed, it is ready. */
struct tally {
    int64_t until_sample;
    unsigned exact_left; /* so many more are each counted by prefix, before sampling goes on */
    int64_t suspended;   /* what `until_sample` is to be then */
    uint64_t marked[TRAFFIC_COUNTS - TRAFFIC_TURNS]; /* the turn in which each last rose */
    struct random random;
    struct traffic traffic;
};

/* Up to a colon: the segments of a name that come before any with a digit, but at least one. */
struct prefix prefix_of(struct slice key);

static inline struct slice prefix_text(const struct prefix *prefix)
{
    return (struct slice){prefix->text, prefix->length};
}

struct prefix_row *prefix_table_find(struct prefix_table *table, const struct prefix *prefix);
void prefix_table_add(struct prefix_table *table, const struct prefix_table *more, double weight);
/* Leaves `from` empty. */
void traffic_move(struct traffic *to, struct traffic *from);

/* After its counts have been taken: counts the next few keys exactly, and so all of light traffic.
 */
void tally_renew(struct tally *tally);
/* The slow path of tally_key. */
void tally_sample(struct tally *tally, enum traffic_count what, struct slice key);

static inline void tally_add(struct tally *tally, enum traffic_count what, size_t amount)
{
    tally->traffic.counts[what] += amount;
}

static inline void tally_key(struct tally *tally, enum traffic_count what, struct slice key)
{
    tally->traffic.counts[what]++;
    if (--tally->until_sample < 0)
        tally_sample(tally, what, key);
}

/* Counts once for each turn. */
static inline void tally_turn(struct tally *tally, enum traffic_count what, uint64_t turn)
{
    uint64_t *marked = &tally->marked[what - TRAFFIC_TURNS];
    tally->traffic.counts[what] += *marked != turn;
    *marked = turn;
}

#endif
