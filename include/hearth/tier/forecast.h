/*
 * Learns from the traffic how soon a reply will be read again, given its level (roughly, how often
 * it has been read) and its age (how long ago it last was). Zero it, then update it once.
 *
 * Each read begins a wait, which the next read ends. Counting those ends by level and age gives
 * the chance of a read at each age, as a life table does. A reply's worth is then the most hits
 * per unit of time that keeping it can be expected to bring. Where reads follow each other
 * closely this favours the young, like LRU; where popularity is steady, the high levels, like
 * LFU; and in a loop, the replies whose turn is about to come.
 */
#ifndef HEARTH_TIER_FORECAST_H
#define HEARTH_TIER_FORECAST_H

enum {
    FORECAST_LEVELS = 7,
    FORECAST_TURNOVER = 256, /* the time in which the tier misses as many replies as it holds */
    FORECAST_MAX_AGE = (1 << 14) - 1,
    FORECAST_BANDS = 28,
};

/* The counts fade, so that they describe recent traffic. */
struct life_table {
    float begun;
    float read[FORECAST_BANDS];
    float matured[FORECAST_BANDS]; /* waits begun long enough ago to have reached the band */
    float worth[FORECAST_BANDS];
    float fill_worth; /* the worth at age zero, less the cost of the fill */
};

struct forecast {
    struct life_table levels[FORECAST_LEVELS];
};

/* Ages are counted in bands, two to each doubling. */
static inline unsigned forecast_band(unsigned age)
{
    unsigned shift = 30 - (unsigned)__builtin_clz(age | 2);
    return 2 * shift + (age >> shift);
}

/* Works out every worth afresh. `elapsed` is the time since the last update. */
void forecast_update(struct forecast *forecast, unsigned elapsed);

#endif
