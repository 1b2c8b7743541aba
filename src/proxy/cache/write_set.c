#include "hearth/proxy/cache/write_set.h"

void write_set_add(struct write_set *set, uint64_t hash)
{
    if (set->count++ == 0)
        set->first = hash;
    else
        buffer_append(&set->others, (struct slice){(const char *)&hash, sizeof hash});
}

uint64_t write_set_at(const struct write_set *set, size_t index)
{
    uint64_t hash = set->first;
    if (index > 0)
        memcpy(&hash, set->others.data + (index - 1) * sizeof hash, sizeof hash);
    return hash;
}

void write_set_merge(struct write_set *set, struct write_set *from)
{
    set->flags |= from->flags;
    for (size_t i = 0; i < from->count; i++)
        write_set_add(set, write_set_at(from, i));
    write_set_free(from);
}

void write_set_free(struct write_set *set)
{
    if (set->others.data)
        buffer_free(&set->others);
    *set = (struct write_set){0};
}
