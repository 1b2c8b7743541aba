/* Allocation that never returns NULL, and the allocator's own figures. Release with free(). */
#ifndef HEARTH_BASE_MEMORY_H
#define HEARTH_BASE_MEMORY_H

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define KIBIBYTE ((size_t)1024)
#define MEBIBYTE (1024 * KIBIBYTE)

struct memory_report {
    size_t allocated; /* handed out to the program */
    size_t active;    /* in the pages that hold those allocations */
    size_t resident;  /* of the whole process, as the kernel counts it */
};

/* Has the allocator return idle pages to the kernel in the background. */
void memory_start(void);

void *memory_allocate(size_t size) __attribute__((malloc, returns_nonnull));
void *memory_zeroed(size_t count, size_t size) __attribute__((malloc, returns_nonnull));
/* Zeroed. `size` is a multiple of `alignment`. */
void *memory_aligned(size_t alignment, size_t size) __attribute__((malloc, returns_nonnull));
void *memory_resize(void *block, size_t size) __attribute__((returns_nonnull));

/* What the block really takes, after the allocator's rounding. Zero for NULL. */
size_t memory_size(const void *block);

struct memory_report memory_report(void);
const char *memory_allocator_name(void);

#endif
