#include "hearth/upstream/silent_changes.h"

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"

/* Redis 6.2 counts all of a command's subcommands as one, under the bare name. */
static const struct {
    const char *name;
    enum silent_change subject;
} watched[] = {
    {"swapdb", SILENT_DATA},
    {"debug", SILENT_DATA},
    {"acl", SILENT_DATA},
    {"acl|setuser", SILENT_DATA},
    {"acl|deluser", SILENT_DATA},
    {"acl|load", SILENT_DATA},
    {"flushall", SILENT_FLUSHES},
    {"flushdb", SILENT_FLUSHES},
    {"config|set", SILENT_SETTINGS},
    {"module", SILENT_MODULES},
    {"module|load", SILENT_MODULES},
    {"module|loadex", SILENT_MODULES},
};

/* Takes lines up to one like "cmdstat_get:calls=7,usec=...". False at the end. */
static bool next_count(struct slice *statistics, struct slice *name, uint64_t *calls)
{
    while (statistics->length) {
        struct slice line = slice_split(statistics, '\n');
        bool is_count = slice_equal(slice_split(&line, '_'), SLICE("cmdstat"));
        *name = slice_split(&line, ':');
        slice_split(&line, '=');
        int64_t number;
        if (is_count && slice_to_integer(slice_split(&line, ','), &number)) {
            *calls = (uint64_t)number;
            return true;
        }
    }
    return false;
}

uint64_t silent_changes_digest(struct slice statistics, unsigned subjects)
{
    uint64_t digest = 0;
    struct slice name;
    uint64_t calls;
    while (next_count(&statistics, &name, &calls))
        for (size_t i = 0; i < COUNT_OF(watched); i++)
            if ((watched[i].subject & subjects) && slice_is(name, watched[i].name))
                digest += (hash_bytes(name) | 1) * calls;
    return digest;
}

uint64_t silent_changes_calls(struct slice statistics, const char *command)
{
    struct slice name;
    uint64_t calls;
    while (next_count(&statistics, &name, &calls))
        if (slice_is(name, command))
            return calls;
    return 0;
}

static bool has_flag(struct slice flags, char flag)
{
    return slice_contains(flags, (struct slice){&flag, 1});
}

char silent_changes_notification_form(struct slice flags)
{
    /* A server reads back A once all its classes are on, and only it knows which those are. */
    if (!has_flag(flags, 'A'))
        return 0;
    if (has_flag(flags, 'K'))
        return 'K';
    return has_flag(flags, 'E') ? 'E' : '\0';
}

struct slice silent_changes_own_slots(struct slice nodes)
{
    enum {
        FLAGS_FIELD = 2,
        EPOCH_FIELD = 6
    };
    while (nodes.length) {
        struct slice line = slice_split(&nodes, '\n');
        bool own = false;
        for (int field = 0; field < EPOCH_FIELD; field++)
            own |=
                slice_starts_with(slice_split(&line, ' '), SLICE("myself")) && field == FLAGS_FIELD;
        if (own)
            return line;
    }
    return SLICE("");
}

static bool read_slot(struct slice text, int64_t *slot)
{
    return slice_to_integer(text, slot) && *slot >= 0 && *slot < SLOT_COUNT;
}

/* Owned slots come as "7" or "7-9", and after them the moving ones as "[8->-NODE]". */
void silent_changes_settled_slots(struct slice own_slots, uint8_t bitmap[SLOT_COUNT / 8])
{
    memset(bitmap, 0, SLOT_COUNT / 8);
    slice_split(&own_slots, ' '); /* the epoch */
    slice_split(&own_slots, ' '); /* the link's state */
    while (own_slots.length) {
        struct slice word = slice_split(&own_slots, ' ');
        bool moving = slice_starts_with(word, SLICE("["));
        word = slice_after(word, moving ? 1 : 0);
        int64_t slot;
        int64_t last;
        if (!read_slot(slice_split(&word, '-'), &slot))
            continue;
        if (moving || !read_slot(word, &last))
            last = slot;
        for (; slot <= last; slot++) {
            unsigned bit = 1U << (slot % 8);
            bitmap[slot / 8] = (uint8_t)(moving ? bitmap[slot / 8] & ~bit : bitmap[slot / 8] | bit);
        }
    }
}
