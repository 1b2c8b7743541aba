#include "hearth/tier/table.h"

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"

enum {
    SPARE_BUCKETS = 32768,
    TAG_MASK = 63
};

/* Two buckets an entry make short chains; a large table makes do with one, to save memory. */
static size_t buckets_wanted(const struct table *table)
{
    return table->count + (table->count < SPARE_BUCKETS ? table->count : SPARE_BUCKETS);
}

static struct entry **chain_end(struct entry **link)
{
    while (*link)
        link = &(*link)->next;
    return link;
}

static void split(struct table *table)
{
    size_t index = table->buckets.length;
    struct entry **moved = array_push(&table->buckets, sizeof(struct entry *));
    if (index == 0)
        return;
    struct entry **link = table_bucket(table, array_parent(index));
    while (*link) {
        struct entry *entry = *link;
        if (array_place(&table->buckets, hash_bytes(entry_name(entry))) == index) {
            *link = entry->next;
            entry->next = NULL;
            *moved = entry;
            moved = &entry->next;
        } else {
            link = &entry->next;
        }
    }
}

static void merge(struct table *table)
{
    size_t index = table->buckets.length - 1;
    struct entry *chain = *table_bucket(table, index);
    if (chain)
        *chain_end(table_bucket(table, array_parent(index))) = chain;
    array_pop(&table->buckets, sizeof(struct entry *));
}

void table_insert(struct table *table, struct entry *entry, uint64_t hash)
{
    table->count++;
    table->entry_memory += memory_size(entry);
    while (table->buckets.length < buckets_wanted(table))
        split(table);
    entry->tag = table_tag(hash) & TAG_MASK;
    entry->next = NULL;
    /* At the end, since the entries that have lasted longest tend to be the hot ones. */
    *chain_end(table_bucket(table, array_place(&table->buckets, hash))) = entry;
}

void table_remove(struct table *table, struct entry *entry, uint64_t hash)
{
    struct entry **link = table_bucket(table, array_place(&table->buckets, hash));
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    table->count--;
    table->entry_memory -= memory_size(entry);
    while (table->buckets.length > 2 * buckets_wanted(table))
        merge(table);
}

void table_undo_growth(struct table *table)
{
    for (int i = 0; i < 2 && table->buckets.length > buckets_wanted(table); i++)
        merge(table);
}

/* Counts with the bits reversed, so that a bucket and those split from it are neighbours. */
struct entry *table_scan(const struct table *table, uint64_t *cursor)
{
    if (table->count == 0) {
        *cursor = 0;
        return NULL;
    }
    size_t index = array_place(&table->buckets, *cursor);
    size_t bit = array_mask(table->buckets.length) / 2 + 1;
    if ((index | bit) >= table->buckets.length)
        bit /= 2;
    size_t next = index;
    for (; next & bit; bit /= 2)
        next ^= bit;
    *cursor = next | bit;
    return *table_bucket(table, index);
}
