/* A map from hashes to small records, which only grows. Its holder calls records_free. */
#ifndef HEARTH_TOOLS_RECORDS_H
#define HEARTH_TOOLS_RECORDS_H

#include <stddef.h>
#include <stdint.h>

/* Set `size`, and zero the rest. */
struct records {
    size_t size; /* of a record */
    size_t count;
    size_t capacity;
    uint64_t *hashes; /* zero for a free place */
    char *bytes;
};

/* NULL if there is none. A record stays where it is until the next records_get. */
void *records_find(const struct records *records, uint64_t hash);
/* Adds it, zeroed, if there is none. */
void *records_get(struct records *records, uint64_t hash);
/* Leaves the map empty and usable. */
void records_free(struct records *records);

#endif
