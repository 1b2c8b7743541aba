/*
 * A key with replies other than a lone GET's keeps them as variants in a table of its own. Any
 * one is then found in constant time, and all are dropped by unlinking the key.
 */
#ifndef HEARTH_TIER_FAMILY_H
#define HEARTH_TIER_FAMILY_H

#include "hearth/base/list.h"
#include "hearth/tier/table.h"

/* From this many variants, a family is too large to go through in one step. */
enum {
    FAMILY_LARGE = 16
};

struct family {
    struct entry *only; /* spares a walk through the table; may be NULL even with one variant */
    struct table variants;
    struct entry *key;
    struct list large; /* its place among the large families */
    size_t sweep_cursor;
};

/* A reply and the key it is under. For a plain key they are the same entry. */
struct holding {
    struct entry *key;
    struct entry *reply;
};

static inline struct family *family_of(const struct entry *key)
{
    size_t alignment = _Alignof(struct family);
    size_t end = offsetof(struct entry, bytes) + key->name_length;
    return (struct family *)(void *)((char *)key + (end + alignment - 1) / alignment * alignment);
}

static inline bool family_is_large(const struct family *family)
{
    return family->variants.count >= FAMILY_LARGE;
}

/* What a key's variants take, beyond the key's own entry. */
static inline size_t family_memory(const struct entry *key)
{
    return key->is_family ? table_memory(&family_of(key)->variants) : 0;
}

/* Returns the key of a new, empty family. */
struct entry *family_create(struct slice name, uint16_t scope, uint64_t now);

/* Calls `visit` for each reply under a key. It must not remove any. */
void family_each(struct entry *key, void (*visit)(void *context, struct holding holding),
                 void *context);

#endif
