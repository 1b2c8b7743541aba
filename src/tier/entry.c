#include "hearth/tier/entry.h"

#include <assert.h>

#include "hearth/base/memory.h"

struct entry *entry_allocate(struct slice name, uint16_t kind, size_t room, uint64_t now)
{
    assert(name.length <= ENTRY_MAX_NAME);
    size_t size = offsetof(struct entry, bytes) + name.length + room;
    struct entry *entry = memory_allocate(size < sizeof *entry ? sizeof *entry : size);
    *entry = (struct entry){
        .accessed = entry_clock(now), .kind = kind, .name_length = (uint16_t)name.length};
    entry_set_stored(entry, now);
    if (name.length)
        memcpy(entry->bytes, name.data, name.length);
    return entry;
}

struct entry *entry_create(struct slice name, uint16_t kind, struct slice reply, uint64_t now)
{
    assert(reply.length <= ENTRY_MAX_REPLY);
    struct entry *entry = entry_allocate(name, kind, reply.length, now);
    entry->reply_length = reply.length & ENTRY_MAX_REPLY;
    if (reply.length)
        memcpy(entry->bytes + name.length, reply.data, reply.length);
    return entry;
}
