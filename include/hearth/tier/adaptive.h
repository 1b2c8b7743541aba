/*
 * The adaptive policy. It follows each reply, held or lately missed, with 20 bits of usage: a
 * level and the time of the last read. The forecast turns those into a worth, which decides both
 * what to evict and what to fill. Zeroed, it is ready, and takes memory only once prepared.
 *
 * Time is counted in requests, scaled to the number of replies held, so the policy behaves alike
 * at any size and request rate. An identity is a hash that names one reply.
 */
#ifndef HEARTH_TIER_ADAPTIVE_H
#define HEARTH_TIER_ADAPTIVE_H

#include "hearth/base/random.h"
#include "hearth/tier/forecast.h"
#include "hearth/tier/ghosts.h"
#include "hearth/tier/reclaim.h"

struct adaptive {
    struct forecast *forecast;
    struct ghosts ghosts;
    size_t forecast_memory;
    size_t tick_length; /* in units of `progress`; in proportion to the replies held */
    size_t progress;
    size_t traffic; /* since the last update of the forecast */
    unsigned time;
    unsigned updated;
    float rent; /* the average worth of recent victims */
    struct random random;
};

static inline size_t adaptive_memory(const struct adaptive *adaptive)
{
    return adaptive->forecast_memory + adaptive->ghosts.buckets.memory;
}

/* Moves the tables a step towards the size that suits `held` replies. */
void adaptive_prepare(struct adaptive *adaptive, size_t held, bool nearly_full);
/* Gives up a little memory, if it has more than `held` replies need. */
bool adaptive_shrink(struct adaptive *adaptive, size_t held);
void adaptive_clear(struct adaptive *adaptive, struct reclaim *reclaim);

/* Returns the reply's new usage. */
uint32_t adaptive_hit(struct adaptive *adaptive, uint32_t usage);
void adaptive_miss(struct adaptive *adaptive, uint64_t identity);
/* Whether a reply that has just missed is worth evicting another for. */
bool adaptive_wants(struct adaptive *adaptive, uint64_t identity);
/* Returns the usage with which a stored reply starts. */
uint32_t adaptive_admit(struct adaptive *adaptive, uint64_t identity);
/* A reply has left the tier, for whatever reason. */
void adaptive_remember(struct adaptive *adaptive, uint64_t identity, uint32_t usage);

float adaptive_worth(const struct adaptive *adaptive, uint32_t usage);
void adaptive_note_victim(struct adaptive *adaptive, uint32_t usage);
unsigned adaptive_level(uint32_t usage);

#endif
