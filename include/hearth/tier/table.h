/*
 * A hash table of entries, which it owns. A zeroed table is empty.
 *
 * Buckets are chains, chosen by the hash of the name alone, so one chain has a name in all its
 * kinds. The table grows by linear hashing: an insertion splits a bucket or two and a removal
 * merges a few, so there is never a second table and never a pause.
 *
 *   buckets  | 0 | 1 | 2 | 3 | 4 |     4 was split from 0; 5 will be split from 1
 *              |       |
 *            entry   entry -> entry
 */
#ifndef HEARTH_TIER_TABLE_H
#define HEARTH_TIER_TABLE_H

#include "hearth/tier/array.h"
#include "hearth/tier/entry.h"

struct table {
    struct array buckets;
    size_t count;
    size_t entry_memory;
};

static inline size_t table_memory(const struct table *table)
{
    return table->buckets.memory + table->entry_memory;
}

static inline unsigned table_tag(uint64_t hash)
{
    return (unsigned)(hash >> 58);
}

static inline struct entry **table_bucket(const struct table *table, size_t index)
{
    return array_at(&table->buckets, index, sizeof(struct entry *));
}

/* A walk along a chain may remove the entry it stands on, once it has read `next`. */
static inline struct entry *table_chain(const struct table *table, uint64_t hash)
{
    return table->count ? *table_bucket(table, array_place(&table->buckets, hash)) : NULL;
}

static inline struct entry *table_find(const struct table *table, uint64_t hash, struct slice name,
                                       uint16_t kind)
{
    struct entry *entry = table_chain(table, hash);
    while (entry &&
           !(entry->tag == table_tag(hash) && entry->kind == kind && entry_is_named(entry, name)))
        entry = entry->next;
    return entry;
}

/* `hash` is that of the entry's name. */
void table_insert(struct table *table, struct entry *entry, uint64_t hash);
/* The caller now owns the entry. */
void table_remove(struct table *table, struct entry *entry, uint64_t hash);
/* Gives back the buckets that the last insertion added, once that entry has been removed. */
void table_undo_growth(struct table *table);

/*
 * Returns a chain and advances the cursor, which starts and ends at zero. Every entry that stays
 * for the whole scan is returned, however the table changes between calls.
 */
struct entry *table_scan(const struct table *table, uint64_t *cursor);

#endif
