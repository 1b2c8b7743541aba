/*
 * Frees what the tier has dropped, without a pause: small things at once, large ones a step at a
 * time or, if `lazy`, on the background thread. It owns all it is given. Zeroed, it is empty.
 */
#ifndef HEARTH_TIER_RECLAIM_H
#define HEARTH_TIER_RECLAIM_H

#include "hearth/tier/table.h"

struct disposal {
    struct remains *remains;
    struct entry *deferred;
    size_t memory; /* still to be freed here; the background thread's share does not count */
};

static inline bool disposal_is_pending(const struct disposal *disposal)
{
    return disposal->remains || disposal->deferred;
}

void disposal_add_entry(struct disposal *disposal, struct entry *entry, bool lazy);
/* Keeps the entry readable until the next step. */
void disposal_defer_entry(struct disposal *disposal, struct entry *entry);
/* These leave the original empty. `family_memory` is what the table's families hold. */
void disposal_add_table(struct disposal *disposal, struct table *table, size_t family_memory,
                        bool lazy);
void disposal_add_array(struct disposal *disposal, struct array *array, size_t element_size);

/* Frees about one entry or one page. `lazy` applies to deferred entries. */
void disposal_step(struct disposal *disposal, bool lazy);
void disposal_finish(struct disposal *disposal);

#endif
