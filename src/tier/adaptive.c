#include "hearth/tier/adaptive.h"

#include "hearth/base/memory.h"

enum {
    CLASS_BITS = 6,
    CLASS_MASK = (1 << CLASS_BITS) - 1,
    TICKS_PER_TURNOVER = 256,
    MIN_HELD = 16
};
#define MISS_WEIGHT 8
#define GAPS 4
#define LEVELS 6

static unsigned class_of(uint32_t usage)
{
    unsigned class = usage & CLASS_MASK;
    return class < FORECAST_CLASSES ? class : 0;
}

static unsigned age_of(const struct adaptive *adaptive, uint32_t usage)
{
    return (adaptive->time - (usage >> CLASS_BITS)) & FORECAST_MAX_AGE;
}

static uint32_t usage_now(const struct adaptive *adaptive, unsigned class)
{
    return (adaptive->time & FORECAST_MAX_AGE) << CLASS_BITS | class;
}

static unsigned next_class(struct adaptive *adaptive, unsigned class, unsigned age)
{
    unsigned level = class / GAPS;
    if (level < LEVELS &&
        (level < 3 || (random_next(&adaptive->random) & ((1U << (level - 2)) - 1)) == 0))
        level++;
    unsigned gap = (unsigned)(age >= 16) + (age >= 128) + (age >= 512);
    return level * GAPS + gap;
}

static void advance(struct adaptive *adaptive, size_t weight)
{
    size_t tick = adaptive->held * MISS_WEIGHT;
    adaptive->progress += weight * TICKS_PER_TURNOVER;
    while (adaptive->progress >= tick) {
        adaptive->progress -= tick;
        adaptive->time++;
        adaptive->ticks_since_update++;
    }
}

static uint32_t begin_wait(struct adaptive *adaptive, unsigned class)
{
    adaptive->forecast->classes[class].begun++;
    return usage_now(adaptive, class);
}

static uint32_t read_again(struct adaptive *adaptive, uint32_t usage)
{
    unsigned age = age_of(adaptive, usage);
    unsigned class = class_of(usage);
    adaptive->forecast->classes[class].read[forecast_band(age)]++;
    return begin_wait(adaptive, age > 0 ? next_class(adaptive, class, age) : class ? class : 1);
}

static void lose(struct adaptive *adaptive, uint32_t usage)
{
    adaptive->forecast->classes[class_of(usage)].lost[forecast_band(age_of(adaptive, usage))]++;
}

static size_t buckets_wanted(size_t held)
{
    return (size_t)((float)held * 2) / GHOSTS_PER_BUCKET + 1;
}

bool adaptive_shrink(struct adaptive *adaptive, size_t held)
{
    size_t wanted = buckets_wanted(held);
    if (adaptive->ghosts.buckets.length <= wanted + wanted / 8)
        return false;
    array_pop(&adaptive->ghosts.buckets, sizeof(struct ghost_bucket));
    return true;
}

void adaptive_prepare(struct adaptive *adaptive, size_t held, bool nearly_full)
{
    if (!adaptive->forecast) {
        adaptive->forecast = memory_zeroed(1, sizeof *adaptive->forecast);
        adaptive->forecast_memory = memory_size(adaptive->forecast);
        forecast_update(adaptive->forecast, 0, 1);
    }
    adaptive->held = held > MIN_HELD ? held : MIN_HELD;
    struct array *buckets = &adaptive->ghosts.buckets;
    for (int i = 0; i < 8 && nearly_full && buckets->length < buckets_wanted(held); i++)
        array_push(buckets, sizeof(struct ghost_bucket));
}

void adaptive_clear(struct adaptive *adaptive, struct disposal *disposal)
{
    free(adaptive->forecast);
    disposal_add_array(disposal, &adaptive->ghosts.buckets, sizeof(struct ghost_bucket));
    *adaptive = (struct adaptive){.time = adaptive->time, .random = adaptive->random};
}

uint32_t adaptive_hit(struct adaptive *adaptive, uint32_t usage)
{
    if (!adaptive->forecast)
        return usage;
    advance(adaptive, 1);
    return read_again(adaptive, usage);
}

void adaptive_remember(struct adaptive *adaptive, uint64_t identity, uint32_t usage)
{
    if (adaptive->ghosts.buckets.length == 0)
        return;
    struct ghost_bucket *bucket = ghosts_bucket(&adaptive->ghosts, identity);
    uint32_t *oldest = bucket->ghosts;
    for (uint32_t *ghost = oldest; *oldest && ghost < bucket->ghosts + GHOSTS_PER_BUCKET; ghost++)
        if (!*ghost ||
            age_of(adaptive, ghost_usage(*ghost)) > age_of(adaptive, ghost_usage(*oldest)))
            oldest = ghost;
    if (*oldest)
        lose(adaptive, ghost_usage(*oldest));
    *oldest = ghost_make(identity, usage);
}

void adaptive_miss(struct adaptive *adaptive, uint64_t identity)
{
    if (!adaptive->forecast)
        return;
    advance(adaptive, MISS_WEIGHT);
    if (++adaptive->misses_since_update >= 64 && adaptive->ticks_since_update >= 32) {
        forecast_update(adaptive->forecast, adaptive->rent, 0.99F);
        adaptive->misses_since_update = adaptive->ticks_since_update = 0;
    }
    uint32_t *ghost = ghosts_find(&adaptive->ghosts, identity);
    if (ghost)
        *ghost = ghost_make(identity, read_again(adaptive, ghost_usage(*ghost)));
    else
        adaptive_remember(adaptive, identity, begin_wait(adaptive, 0));
}

bool adaptive_wants(struct adaptive *adaptive, uint64_t identity)
{
    const uint32_t *ghost = ghosts_find(&adaptive->ghosts, identity);
    if (!ghost || random_next(&adaptive->random) % 128 == 0)
        return true;
    return adaptive->forecast->classes[class_of(*ghost)].repays_fill;
}

uint32_t adaptive_admit(struct adaptive *adaptive, uint64_t identity)
{
    uint32_t *ghost = ghosts_find(&adaptive->ghosts, identity);
    if (!ghost)
        return usage_now(adaptive, 0);
    uint32_t usage = ghost_usage(*ghost);
    *ghost = 0;
    return usage;
}

float adaptive_worth(const struct adaptive *adaptive, uint32_t usage)
{
    if (!adaptive->forecast)
        return 0;
    return forecast_worth(adaptive->forecast, class_of(usage), age_of(adaptive, usage));
}

void adaptive_note_victim(struct adaptive *adaptive, uint32_t usage)
{
    adaptive->rent += (adaptive_worth(adaptive, usage) - adaptive->rent) / 32;
}

unsigned adaptive_frequency(uint32_t usage)
{
    return class_of(usage) / GAPS;
}
