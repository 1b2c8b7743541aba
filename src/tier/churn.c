#include "hearth/tier/churn.h"

#include "hearth/base/memory.h"

enum {
    MIN_SLOTS = 64,
    MAX_SLOTS = 65536,
    BYTES_PER_SLOT = 1024,
    TAG_MASK = 1023,
    MAX_WASTED = 4
};

struct churn_slot {
    uint16_t tag : 10;
    uint16_t wasted : 3; /* fills in a row */
    uint16_t misses : 3; /* since the last write */
};

void churn_allocate(struct churn *churn, size_t maxmemory)
{
    size_t count = MAX_SLOTS;
    while (maxmemory && count > MIN_SLOTS && count * BYTES_PER_SLOT > maxmemory)
        count /= 2;
    churn->slots = memory_zeroed(count, sizeof *churn->slots);
    churn->mask = count - 1;
    churn->memory = memory_size(churn->slots);
}

void churn_free(struct churn *churn)
{
    free(churn->slots);
    *churn = (struct churn){0};
}

static unsigned tag_of(uint64_t hash)
{
    return (hash >> 32) & TAG_MASK;
}

static struct churn_slot *find(const struct churn *churn, uint64_t hash)
{
    if (!churn->slots)
        return NULL;
    struct churn_slot *slot = &churn->slots[hash & churn->mask];
    return slot->wasted && slot->tag == tag_of(hash) ? slot : NULL;
}

void churn_prefetch(const struct churn *churn, uint64_t hash)
{
    if (churn->slots)
        __builtin_prefetch(&churn->slots[hash & churn->mask]);
}

void churn_note_waste(struct churn *churn, uint64_t hash)
{
    struct churn_slot *slot = find(churn, hash);
    if (slot) {
        if (slot->wasted < MAX_WASTED)
            slot->wasted++;
        slot->misses = 0;
    } else if (churn->slots) {
        churn->slots[hash & churn->mask] =
            (struct churn_slot){.tag = tag_of(hash) & TAG_MASK, .wasted = 1};
    }
}

void churn_note_use(struct churn *churn, uint64_t hash)
{
    struct churn_slot *slot = find(churn, hash);
    if (slot)
        slot->wasted = 0;
}

void churn_note_write(struct churn *churn, uint64_t hash)
{
    struct churn_slot *slot = find(churn, hash);
    if (slot)
        slot->misses = 0;
}

bool churn_allows_fill(struct churn *churn, uint64_t hash)
{
    struct churn_slot *slot = find(churn, hash);
    if (!slot || slot->misses + 1 >= slot->wasted)
        return true;
    slot->misses++;
    return false;
}
