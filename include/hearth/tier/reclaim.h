/*
 * Frees what the tier has dropped, without a pause: small things at once, large ones a step at a
 * time or, if `lazy`, on the background thread. It owns all it is given. Zeroed, it is empty.
 */
#ifndef HEARTH_TIER_RECLAIM_H
#define HEARTH_TIER_RECLAIM_H

#include "hearth/tier/table.h"

struct reclaim {
    struct remains *remains;
    size_t memory; /* still to be freed here; the background thread's share does not count */
};

static inline bool reclaim_is_pending(const struct reclaim *reclaim)
{
    return reclaim->remains;
}

void reclaim_add_entry(struct reclaim *reclaim, struct entry *entry, bool lazy);
/* These leave the original empty. `family_memory` is what the table's families hold. */
void reclaim_add_table(struct reclaim *reclaim, struct table *table, size_t family_memory,
                       bool lazy);
void reclaim_add_array(struct reclaim *reclaim, struct array *array, size_t element_size);

/* Frees about one entry or one page. */
void reclaim_step(struct reclaim *reclaim);
void reclaim_finish(struct reclaim *reclaim);

#endif
