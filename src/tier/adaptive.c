#include "hearth/tier/adaptive.h"

#include "hearth/base/memory.h"

/* A usage:  | time of the last read: 14 | reads in this burst: 2 | eager: 1 | level: 3 | */
enum {
    LEVEL_MASK = 7,
    EAGER = 8,
    BURST_READ = 16,
    BURST_MASK = 3 * BURST_READ,
    TIME_SHIFT = 6
};

enum {
    MISS_WEIGHT = 16, /* a miss moves time on this much further than a hit */
    LEAST_HELD = 16,
    BURST_AGE = 2,      /* reads this close together say little about the future */
    EAGER_AGE = 16,     /* two misses this close together earn a fill, whatever the forecast */
    CERTAIN_LEVELS = 4, /* each level above takes twice as many reads as the last */
    GHOSTS_PER_REPLY = 2,
    GHOST_BUCKETS_PER_STEP = 8,
    TRIAL_ODDS = 256, /* one refusal in this many is filled anyway, to keep `rent` current */
    /* An update takes microseconds, so it waits for both time and traffic. */
    UPDATE_TIME = 16,
    UPDATE_TRAFFIC = 16384,
    MISS_TRAFFIC = UPDATE_TRAFFIC / 32,
};

/* A newcomer must beat the victims by this factor, or chance alone would cause fills. */
static const float fill_margin = 1.4F;
/* Even in place of a useless reply, one that brings less than this is not worth a fill. */
static const float least_rent = 0.015F / FORECAST_TURNOVER;

static unsigned level_of(uint32_t usage)
{
    unsigned level = usage & LEVEL_MASK;
    return level < FORECAST_LEVELS ? level : 0;
}

static unsigned age_of(const struct adaptive *adaptive, uint32_t usage)
{
    return (adaptive->time - (usage >> TIME_SHIFT)) & FORECAST_MAX_AGE;
}

static uint32_t usage_now(const struct adaptive *adaptive, unsigned level)
{
    return (adaptive->time & FORECAST_MAX_AGE) << TIME_SHIFT | level;
}

static void tick(struct adaptive *adaptive)
{
    size_t ticks = adaptive->progress / adaptive->tick_length;
    adaptive->progress %= adaptive->tick_length;
    adaptive->time += (unsigned)ticks;
    unsigned elapsed = adaptive->time - adaptive->updated;
    if (elapsed >= UPDATE_TIME && adaptive->traffic >= UPDATE_TRAFFIC) {
        forecast_update(adaptive->forecast, elapsed);
        adaptive->updated = adaptive->time;
        adaptive->traffic = 0;
    }
}

static void advance(struct adaptive *adaptive, size_t weight, size_t traffic)
{
    adaptive->traffic += traffic;
    adaptive->progress += weight * FORECAST_TURNOVER;
    if (adaptive->progress >= adaptive->tick_length)
        tick(adaptive);
}

static uint32_t begin_wait(struct adaptive *adaptive, unsigned level)
{
    adaptive->forecast->levels[level].begun++;
    return usage_now(adaptive, level);
}

static bool rises(struct adaptive *adaptive, unsigned level)
{
    return level < CERTAIN_LEVELS ||
           (random_next(&adaptive->random) & ((2U << (level - CERTAIN_LEVELS)) - 1)) == 0;
}

static inline uint32_t read_again(struct adaptive *adaptive, uint32_t usage)
{
    unsigned age = age_of(adaptive, usage);
    unsigned level = level_of(usage);
    adaptive->forecast->levels[level].read[forecast_band(age)]++;
    if (level == FORECAST_LEVELS - 1)
        return begin_wait(adaptive, level);
    if (age > BURST_AGE)
        return begin_wait(adaptive, level + rises(adaptive, level));
    if (level > 0)
        return begin_wait(adaptive, level);
    /* A long burst does lift a reply above those that were read only once. */
    uint32_t burst = (usage + BURST_READ) & BURST_MASK;
    return begin_wait(adaptive, burst ? 0 : 1) | burst;
}

static size_t buckets_wanted(size_t held)
{
    return held * GHOSTS_PER_REPLY / GHOSTS_PER_BUCKET + 1;
}

void adaptive_prepare(struct adaptive *adaptive, size_t held, bool nearly_full)
{
    if (!adaptive->forecast) {
        adaptive->forecast = memory_zeroed(1, sizeof *adaptive->forecast);
        adaptive->forecast_memory = memory_size(adaptive->forecast);
        forecast_update(adaptive->forecast, 0);
    }
    adaptive->tick_length = (held > LEAST_HELD ? held : LEAST_HELD) * MISS_WEIGHT;
    /* A new bucket strands some of its parent's ghosts, which merely age away. */
    struct array *buckets = &adaptive->ghosts.buckets;
    for (int i = 0; nearly_full && i < GHOST_BUCKETS_PER_STEP; i++)
        if (buckets->length < buckets_wanted(held))
            array_push(buckets, sizeof(struct ghost_bucket));
}

bool adaptive_shrink(struct adaptive *adaptive, size_t held)
{
    size_t wanted = buckets_wanted(held);
    if (adaptive->ghosts.buckets.length <= wanted + wanted / 8)
        return false;
    array_pop(&adaptive->ghosts.buckets, sizeof(struct ghost_bucket));
    return true;
}

void adaptive_clear(struct adaptive *adaptive, struct reclaim *reclaim)
{
    free(adaptive->forecast);
    reclaim_add_array(reclaim, &adaptive->ghosts.buckets, sizeof(struct ghost_bucket));
    *adaptive = (struct adaptive){
        .time = adaptive->time, .updated = adaptive->time, .random = adaptive->random};
}

uint32_t adaptive_hit(struct adaptive *adaptive, uint32_t usage)
{
    if (!adaptive->forecast)
        return usage;
    advance(adaptive, 1, 1);
    return read_again(adaptive, usage);
}

/* The ghost of a reply that was read more than once lasts several times as long. */
static unsigned faintness(const struct adaptive *adaptive, uint32_t ghost)
{
    static const unsigned pace[FORECAST_LEVELS] = {64, 13, 7, 5, 5, 5, 5};
    return ghost ? age_of(adaptive, ghost_usage(ghost)) * pace[level_of(ghost)] : UINT32_MAX;
}

void adaptive_remember(struct adaptive *adaptive, uint64_t identity, uint32_t usage)
{
    if (adaptive->ghosts.buckets.length == 0)
        return;
    struct ghost_bucket *bucket = ghosts_bucket(&adaptive->ghosts, identity);
    /* Each place rides in the low bits of its faintness, so that no branch is needed. */
    uint32_t faintest = 0;
    for (uint32_t place = 0; place < GHOSTS_PER_BUCKET; place++) {
        uint32_t rank = faintness(adaptive, bucket->ghosts[place]) * GHOSTS_PER_BUCKET + place;
        faintest = rank > faintest ? rank : faintest;
    }
    bucket->ghosts[faintest % GHOSTS_PER_BUCKET] = ghost_make(identity, usage);
}

void adaptive_miss(struct adaptive *adaptive, uint64_t identity)
{
    if (!adaptive->forecast)
        return;
    /* Until there are ghosts the tier has room, and nothing depends on the forecast. */
    advance(adaptive, MISS_WEIGHT, adaptive->ghosts.buckets.length ? MISS_TRAFFIC : MISS_WEIGHT);
    uint32_t *ghost = ghosts_find(&adaptive->ghosts, identity);
    if (ghost) {
        uint32_t usage = ghost_usage(*ghost);
        uint32_t eager = age_of(adaptive, usage) < EAGER_AGE ? EAGER : 0;
        *ghost = ghost_make(identity, read_again(adaptive, usage) | eager);
    } else {
        adaptive_remember(adaptive, identity, begin_wait(adaptive, 0));
    }
}

bool adaptive_wants(struct adaptive *adaptive, uint64_t identity)
{
    const uint32_t *ghost = ghosts_find(&adaptive->ghosts, identity);
    if (!ghost || (*ghost & EAGER) || random_next(&adaptive->random) % TRIAL_ODDS == 0)
        return true;
    float rent = adaptive->rent > least_rent ? adaptive->rent : least_rent;
    return adaptive->forecast->levels[level_of(*ghost)].fill_worth > rent * fill_margin;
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
    unsigned band = forecast_band(age_of(adaptive, usage));
    return adaptive->forecast->levels[level_of(usage)].worth[band];
}

void adaptive_note_victim(struct adaptive *adaptive, uint32_t usage)
{
    adaptive->rent += (adaptive_worth(adaptive, usage) - adaptive->rent) / 8;
}

unsigned adaptive_level(uint32_t usage)
{
    return level_of(usage);
}
