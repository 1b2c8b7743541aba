/*
 * Which keys one worker is asked for most, cached or not. Light traffic is counted exactly and
 * heavy traffic is sampled, in fixed memory, and counts fade within seconds. One thread uses it.
 */
#ifndef HEARTH_PROXY_CORE_HOTKEYS_H
#define HEARTH_PROXY_CORE_HOTKEYS_H

#include "hearth/base/slice.h"

enum {
    HOTKEYS_CAPACITY = 1024,
    HOTKEYS_NAME_LIMIT = 128
};

/* Only what hotkeys_note needs. The rest is private. */
struct hotkeys {
    uint64_t countdown; /* requests until the next sample */
    uint64_t window_end;
};

struct hotkey {
    uint64_t hash;
    double rate;   /* requests a second */
    size_t length; /* of the whole name, which may be more than is kept */
    char name[HOTKEYS_NAME_LIMIT];
};

struct hotkeys *hotkeys_create(uint64_t seed);
void hotkeys_destroy(struct hotkeys *hotkeys);

/* The slow path of hotkeys_note. */
void hotkeys_sample(struct hotkeys *hotkeys, struct slice key, uint64_t hash, uint64_t now);

/* `hash` is hash_bytes(key). */
static inline void hotkeys_note(struct hotkeys *hotkeys, struct slice key, uint64_t hash,
                                uint64_t now)
{
    if (--hotkeys->countdown == 0 || now >= hotkeys->window_end)
        hotkeys_sample(hotkeys, key, hash, now);
}

/* Fills `keys`, which has room for HOTKEYS_CAPACITY, in no order. Returns how many. */
size_t hotkeys_read(const struct hotkeys *hotkeys, uint64_t now, struct hotkey *keys);

/* Adds up the rates of equal keys and puts the hottest first. Returns how many are left. */
size_t hotkeys_rank(struct hotkey *keys, size_t count);

#endif
