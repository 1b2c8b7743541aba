#include "hearth/upstream/tracking_memory.h"

#include <math.h>

#include "hearth/base/memory.h"

#define ITEM_SIZE 32.0
#define LEAST_LIMIT (16.0 * MEBIBYTE)
#define USED_MEMORY_FACTOR 5
/* The share of maxmemory that is left alone, for writes to come. */
#define RESERVE 0.05
/* While the names' length is a guess. */
#define FIRST_GRANT (64.0 * KIBIBYTE)
#define GUESSED_KEY_LENGTH 64.0
/* Grants that are out at one time, in all Hearths, must not add up to more than the room. */
#define FEWEST_TAKERS 8.0

static double find_limit(const struct config_share *share, const struct survey *survey)
{
    double amount = (double)share->amount;
    if (!share->is_percent)
        return amount;
    if (survey->maxmemory > 0)
        return survey->maxmemory * amount / 100;
    return amount > 0 ? fmax(survey->used_memory * USED_MEMORY_FACTOR * amount / 100, LEAST_LIMIT)
                      : 0;
}

struct tracking_memory tracking_memory_assess(const struct config *config,
                                              const struct survey *survey, double key_length)
{
    double key_size =
        TRACKED_KEY_SIZE - ITEM_SIZE + (key_length > 0 ? key_length : GUESSED_KEY_LENGTH);
    struct tracking_memory memory = {.used = survey->tracked_keys * key_size +
                                             survey->tracked_items * ITEM_SIZE,
                                     .limit = find_limit(&config->tracking_max_memory, survey)};
    memory.room = memory.limit - memory.used;
    if (survey->maxmemory > 0)
        memory.room = fmin(memory.room, survey->maxmemory * (1 - RESERVE) - survey->used_memory);
    memory.room = fmax(memory.room, 0);
    memory.grant = memory.room / fmax(survey->tracking_clients, FEWEST_TAKERS);
    if (key_length == 0)
        memory.grant = fmin(memory.grant, FIRST_GRANT);
    return memory;
}
