#include "hearth/proxy/core/waste.h"

#include "hearth/base/hash.h"
#include "hearth/upstream/traffic.h"

enum {
    FEWEST_UNUSED = 4, /* that are more than chance */
    WINDOW = 32,       /* fills, after which the counts are halved */
    MOST_EXTRA_MISSES = 3
};

static void set(_Atomic uint8_t *field, unsigned value)
{
    atomic_store_explicit(field, (uint8_t)value, memory_order_relaxed);
}

struct waste_row *waste_of(struct waste *waste, struct slice key)
{
    struct prefix prefix = prefix_of(key);
    return &waste->rows[hash_bytes(prefix_text(&prefix)) % WASTE_ROWS];
}

void waste_note_fill(struct waste_row *row)
{
    unsigned fills = row->fills + 1U;
    unsigned unused = row->unused;
    unsigned extra = row->extra_misses;
    if (fills >= WINDOW) {
        set(&row->extra_misses, extra - (extra > 0 && 2 * unused < fills));
        set(&row->unused, unused / 2);
        fills /= 2;
    }
    set(&row->fills, fills);
}

void waste_note_unused(struct waste_row *row)
{
    unsigned unused = row->unused + 1U;
    unsigned extra = row->extra_misses;
    if (unused >= FEWEST_UNUSED && 4 * unused >= 3U * row->fills) {
        set(&row->extra_misses, extra + (extra < MOST_EXTRA_MISSES));
        set(&row->fills, 0);
        unused = 0;
    }
    set(&row->unused, unused);
}
