/*
 * Sampling: time is cut into short windows. Each starts by taking every request, and halves the
 * share it takes after every few samples, so the cost grows only with the logarithm of the load.
 * A sample weighs as many requests as it stands for.
 *
 * Counting: a key's hash picks a small set of slots. A newcomer takes the slot with the lowest
 * count and inherits that count (the Space-Saving method), so a stream of cold keys cannot push
 * out a hot one. What was inherited is left out of the reported rate. So is all but one request of
 * a key's first sample, which any key might owe to chance.
 */
#include "hearth/proxy/core/hotkeys.h"

#include <math.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/base/random.h"

#define WINDOW (100 * MILLISECOND)
#define FADE_SECONDS 5.0 /* a count falls to 1/e in this time */
#define LOWEST_RATE 0.01

enum {
    SET_SIZE = 8,
    SAMPLES_PER_LEVEL = 128
};

struct slot {
    uint64_t hash;
    float count;
    float inherited;
};

struct name {
    size_t length;
    char bytes[HOTKEYS_NAME_LIMIT];
};

struct table {
    struct hotkeys sampler;
    struct random random;
    uint64_t faded_at;
    uint64_t weight;  /* one request in this many is sampled */
    unsigned samples; /* taken at this weight */
    struct slot slots[HOTKEYS_CAPACITY];
    struct name names[HOTKEYS_CAPACITY];
};

struct hotkeys *hotkeys_create(uint64_t seed)
{
    struct table *table = memory_zeroed(1, sizeof *table);
    table->random.state = seed;
    return &table->sampler;
}

void hotkeys_destroy(struct hotkeys *hotkeys)
{
    free(CONTAINER_OF(hotkeys, struct table, sampler));
}

static double fading(const struct table *table, uint64_t now)
{
    uint64_t elapsed = now > table->faded_at ? now - table->faded_at : 0;
    return exp(-(double)elapsed / (double)SECOND / FADE_SECONDS);
}

static void start_window(struct table *table, uint64_t now)
{
    float factor = (float)fading(table, now);
    for (struct slot *slot = table->slots; slot < table->slots + HOTKEYS_CAPACITY; slot++) {
        slot->count *= factor;
        slot->inherited *= factor;
        if (slot->count < LOWEST_RATE * FADE_SECONDS)
            *slot = (struct slot){0};
    }
    table->faded_at = now;
    table->sampler.window_end = now + WINDOW;
    table->weight = 1;
    table->samples = 0;
}

static struct slot *claim_slot(struct table *table, struct slice key, uint64_t hash)
{
    struct slot *set = &table->slots[hash % (HOTKEYS_CAPACITY / SET_SIZE) * SET_SIZE];
    struct slot *coldest = set;
    for (struct slot *slot = set; slot < set + SET_SIZE; slot++) {
        if (slot->hash == hash && slot->count > 0)
            return slot;
        if (slot->count < coldest->count)
            coldest = slot;
    }
    coldest->hash = hash;
    coldest->inherited = coldest->count + (float)(table->weight - 1);
    struct name *name = &table->names[coldest - table->slots];
    *name = (struct name){.length = key.length};
    memcpy(name->bytes, key.data,
           key.length < sizeof name->bytes ? key.length : sizeof name->bytes);
    return coldest;
}

/* Geometric, so that no rhythm in the traffic and no window's end favours any key. */
static uint64_t next_gap(struct table *table)
{
    if (table->weight == 1)
        return 1;
    double uniform = (double)((random_next(&table->random) >> 11) + 1) * 0x1p-53;
    return 1 + (uint64_t)(log(uniform) / log1p(-1 / (double)table->weight));
}

void hotkeys_sample(struct hotkeys *hotkeys, struct slice key, uint64_t hash, uint64_t now)
{
    struct table *table = CONTAINER_OF(hotkeys, struct table, sampler);
    if (now >= hotkeys->window_end)
        start_window(table, now);
    claim_slot(table, key, hash)->count += (float)table->weight;
    if (++table->samples == SAMPLES_PER_LEVEL) {
        table->samples = 0;
        table->weight *= 2;
    }
    hotkeys->countdown = next_gap(table);
}

size_t hotkeys_read(const struct hotkeys *hotkeys, uint64_t now, struct hotkey *keys)
{
    const struct table *table = CONTAINER_OF(hotkeys, const struct table, sampler);
    double count_to_rate = fading(table, now) / FADE_SECONDS;
    size_t count = 0;
    for (size_t i = 0; i < HOTKEYS_CAPACITY; i++) {
        const struct slot *slot = &table->slots[i];
        double rate = (slot->count - slot->inherited) * count_to_rate;
        if (rate < LOWEST_RATE)
            continue;
        struct hotkey *key = &keys[count++];
        *key = (struct hotkey){.hash = slot->hash, .rate = rate, .length = table->names[i].length};
        memcpy(key->name, table->names[i].bytes, sizeof key->name);
    }
    return count;
}

static int by_hash(const void *left, const void *right)
{
    const struct hotkey *first = left, *second = right;
    return (first->hash > second->hash) - (first->hash < second->hash);
}

static int by_falling_rate(const void *left, const void *right)
{
    const struct hotkey *first = left, *second = right;
    int order = (first->rate < second->rate) - (first->rate > second->rate);
    return order ? order : by_hash(left, right);
}

size_t hotkeys_rank(struct hotkey *keys, size_t count)
{
    qsort(keys, count, sizeof *keys, by_hash);
    size_t distinct = 0;
    for (size_t i = 0; i < count; i++) {
        if (distinct > 0 && keys[distinct - 1].hash == keys[i].hash)
            keys[distinct - 1].rate += keys[i].rate;
        else
            keys[distinct++] = keys[i];
    }
    qsort(keys, distinct, sizeof *keys, by_falling_rate);
    return distinct;
}
