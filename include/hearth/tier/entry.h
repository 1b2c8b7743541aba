/*
 * An entry is one allocation: a 32-byte header, a name and a reply. It plays one of three parts.
 *
 *   plain key   | header | key name  | the reply to GET |
 *   family      | header | key name  | struct family    |  a key with any other replies
 *   variant     | header | arguments | reply            |  a member of a family
 *
 * The header is packed so that a 16-byte key with a 100-byte value fills a 160-byte size class.
 * An entry belongs to the table that holds it.
 */
#ifndef HEARTH_TIER_ENTRY_H
#define HEARTH_TIER_ENTRY_H

#include "hearth/base/slice.h"

enum {
    ENTRY_TICK_SHIFT = 20, /* a tick is 1.05 ms, so that 44 bits hold any instant */
    ENTRY_TICK = 1 << ENTRY_TICK_SHIFT,
    ENTRY_MAX_NAME = UINT16_MAX,
    ENTRY_MAX_REPLY = (1 << 28) - 1,
    ENTRY_MAX_POSITION = (1 << 28) - 1,
    ENTRY_USAGE_MASK = (1 << 20) - 1,
};

struct entry {
    struct entry *next;   /* in its bucket */
    uint64_t stored : 44; /* in ticks; for a family, that of its newest variant */
    uint64_t usage : 20;  /* the eviction policy's */
    uint64_t reply_length : 28;
    uint64_t position : 28; /* of a key among the expires, from 1; 0 if it has no deadline */
    uint64_t tag : 6;       /* a few bits of the name's hash */
    uint64_t is_family : 1;
    uint64_t was_hit : 1;
    uint32_t accessed; /* in ticks, wrapping */
    uint16_t kind;     /* a key's scope, or a variant's command */
    uint16_t name_length;
    char bytes[];
};

_Static_assert(offsetof(struct entry, bytes) <= 32, "the header has outgrown its size class");

static inline struct slice entry_name(const struct entry *entry)
{
    return (struct slice){entry->bytes, entry->name_length};
}

/* Most names are compared as two or four overlapping words, which saves a call on every hit. */
static inline bool entry_is_named(const struct entry *entry, struct slice name)
{
    size_t length = name.length;
    if (entry->name_length != length)
        return false;
    if (length < 8 || length > 32)
        return slice_equal(entry_name(entry), name);
    const char *own = entry->bytes;
    if (length <= 16)
        return memcmp(own, name.data, 8) == 0 &&
               memcmp(own + length - 8, name.data + length - 8, 8) == 0;
    return memcmp(own, name.data, 16) == 0 &&
           memcmp(own + length - 16, name.data + length - 16, 16) == 0;
}

static inline struct slice entry_reply(const struct entry *entry)
{
    return (struct slice){entry->bytes + entry->name_length, entry->reply_length};
}

static inline uint32_t entry_clock(uint64_t now)
{
    return (uint32_t)(now >> ENTRY_TICK_SHIFT);
}

static inline void entry_set_stored(struct entry *entry, uint64_t now)
{
    uint64_t ticks = now >> ENTRY_TICK_SHIFT;
    entry->stored = ticks & (UINT64_MAX >> ENTRY_TICK_SHIFT);
}

/* The start of the tick in which it was stored. */
static inline uint64_t entry_stored(const struct entry *entry)
{
    return (uint64_t)entry->stored << ENTRY_TICK_SHIFT;
}

static inline bool entry_is_too_old(const struct entry *entry, uint64_t max_age, uint64_t now)
{
    return max_age && now >= entry_stored(entry) && now - entry_stored(entry) >= max_age;
}

/* In ticks. Idleness beyond the clock's 52 days is understated, as in Redis. */
static inline uint32_t entry_idle(const struct entry *entry, uint64_t now)
{
    enum {
        SKEW = 1024
    }; /* a caller's `now` may lag a little behind an earlier one */
    uint32_t idle = entry_clock(now) - entry->accessed;
    return idle > UINT32_MAX - SKEW ? 0 : idle;
}

/* Leaves `room` bytes after the name for the caller to fill. Release with free(). */
struct entry *entry_allocate(struct slice name, uint16_t kind, size_t room, uint64_t now);
struct entry *entry_create(struct slice name, uint16_t kind, struct slice reply, uint64_t now);

#endif
