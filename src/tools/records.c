#include "records.h"

#include <string.h>

#include "hearth/base/memory.h"

enum {
    FIRST_CAPACITY = 64
};

/* The hash's place, or the free one where it belongs. */
static size_t find_place(const struct records *records, uint64_t hash)
{
    size_t place = hash % records->capacity;
    while (records->hashes[place] && records->hashes[place] != hash)
        place = (place + 1) % records->capacity;
    return place;
}

static void grow(struct records *records)
{
    struct records old = *records;
    records->capacity = old.capacity ? 2 * old.capacity : FIRST_CAPACITY;
    records->hashes = memory_zeroed(records->capacity, sizeof *records->hashes);
    records->bytes = memory_zeroed(records->capacity, records->size);
    for (size_t i = 0; i < old.capacity; i++) {
        if (!old.hashes[i])
            continue;
        size_t place = find_place(records, old.hashes[i]);
        records->hashes[place] = old.hashes[i];
        memcpy(records->bytes + place * old.size, old.bytes + i * old.size, old.size);
    }
    records_free(&old);
}

void *records_find(const struct records *records, uint64_t hash)
{
    if (records->count == 0)
        return NULL;
    size_t place = find_place(records, hash ? hash : 1);
    return records->hashes[place] ? records->bytes + place * records->size : NULL;
}

void *records_get(struct records *records, uint64_t hash)
{
    if (records->count >= records->capacity / 4 * 3)
        grow(records);
    hash = hash ? hash : 1;
    size_t place = find_place(records, hash);
    records->count += !records->hashes[place];
    records->hashes[place] = hash;
    return records->bytes + place * records->size;
}

void records_free(struct records *records)
{
    free(records->hashes);
    free(records->bytes);
    *records = (struct records){.size = records->size};
}
