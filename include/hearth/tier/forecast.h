/*
 * Learns from the traffic how soon a reply will be read again, given its class (how it has been
 * read so far) and its age (how long ago that was). Zeroed, it knows nothing.
 *
 * A wait begins at each read, and ends in the next read or is lost from sight. Counting the ends
 * by class and age gives the chance of a read at each age, as a life table does. A reply's worth
 * is then the most hits per unit of time that keeping it can be expected to bring.
 */
#ifndef HEARTH_TIER_FORECAST_H
#define HEARTH_TIER_FORECAST_H

#include <stdbool.h>
#include <stdint.h>

#ifndef SUB
#define SUB 1
#endif
enum {
    FORECAST_CLASSES = 60,
    FORECAST_MAX_AGE = (1 << 14) - 1,
    FORECAST_BANDS = (15 - SUB) << SUB
};

struct life_table {
    float begun;
    float read[FORECAST_BANDS];
    float lost[FORECAST_BANDS];
    float worth[FORECAST_BANDS];
    bool repays_fill;
};

struct forecast {
    struct life_table classes[FORECAST_CLASSES];
};

/* Ages are counted in bands, two to each doubling. */
static inline unsigned forecast_band(unsigned age)
{
    unsigned shift = 31 - SUB - (unsigned)__builtin_clz(age | 1 << SUB);
    return (shift << SUB) + (age >> shift);
}

static inline float forecast_worth(const struct forecast *forecast, unsigned class, unsigned age)
{
    return forecast->classes[class].worth[forecast_band(age)];
}

/* Works out every worth afresh. `rent` is the worth of the replies now being evicted. */
void forecast_update(struct forecast *forecast, float rent, float keep);

#endif
