/*
 * An array kept in pages, so that growing never copies more than a page and the memory it takes
 * follows its length. A zeroed array is empty. Every call on one array must give the same
 * element size, a power of two. Elements may move when the length changes.
 */
#ifndef HEARTH_TIER_ARRAY_H
#define HEARTH_TIER_ARRAY_H

#include <stddef.h>

enum {
    ARRAY_PAGE = 4096
};

struct array {
    char **pages;
    size_t length;
    size_t memory;
};

static inline void *array_at(const struct array *array, size_t index, size_t size)
{
    size_t offset = index * size;
    return array->pages[offset / ARRAY_PAGE] + offset % ARRAY_PAGE;
}

/* Returns the new last element, zeroed. */
void *array_push(struct array *array, size_t size);
void array_pop(struct array *array, size_t size);

/* Frees up to a page of elements from the end. */
void array_pop_page(struct array *array, size_t size);

/*
 * Linear hashing: the place of a hash in an array of any length but zero. One more element
 * takes its hashes from just one other, its parent.
 */
static inline size_t array_mask(size_t length)
{
    return (size_t)(~0ULL >> __builtin_clzll(length));
}

static inline size_t array_place(const struct array *array, size_t hash)
{
    size_t mask = array_mask(array->length);
    return hash & (mask >> ((hash & mask) >= array->length));
}

static inline size_t array_parent(size_t index)
{
    return index & (array_mask(index) >> 1);
}

#endif
