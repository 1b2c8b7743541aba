/* What one request or transaction may change. Zeroed, it is empty; its holder frees it. */
#ifndef HEARTH_PROXY_CACHE_WRITE_SET_H
#define HEARTH_PROXY_CACHE_WRITE_SET_H

#include "hearth/base/buffer.h"

struct write_set {
    unsigned flags; /* of its commands */
    size_t count;
    uint64_t first; /* key hashes */
    struct buffer others;
};

void write_set_add(struct write_set *set, uint64_t hash);
uint64_t write_set_at(const struct write_set *set, size_t index);
/* Leaves `from` empty. */
void write_set_merge(struct write_set *set, struct write_set *from);
void write_set_free(struct write_set *set);

#endif
