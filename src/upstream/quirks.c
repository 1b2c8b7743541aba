#include "hearth/upstream/quirks.h"

#include "hearth/base/memory.h"
#include "hearth/resp/reader.h"

static bool is_among(struct slice name, const char *const *prefixes)
{
    while (*prefixes && !slice_starts_with(name, slice_of(*prefixes)))
        prefixes++;
    return *prefixes;
}

unsigned quirks_read(struct slice reply)
{
    if (resp_read(&reply).type != RESP_AGGREGATE)
        return QUIRK_FIELD_TTLS;
    unsigned quirks = 0;
    bool expires_fields = false;
    while (reply.length) {
        struct slice entry = resp_skip(&reply);
        resp_read(&entry);
        struct slice name = resp_peek(entry).text;
        expires_fields |= slice_is(name, "hexpire");
        quirks |= slice_is(name, "hpttl") ? QUIRK_FIELD_TTLS : 0;
        quirks |=
            slice_is(name, "expiremember") || slice_is(name, "fieldexpire") ? QUIRK_MEMBER_TTLS : 0;
        quirks |= slice_is(name, "vadd") ? QUIRK_SILENT_TYPES : 0;
    }
    return quirks | (expires_fields && !(quirks & QUIRK_FIELD_TTLS) ? QUIRK_MEMBER_TTLS : 0);
}

bool quirks_rule_out(unsigned quirks, bool by_keyspace_events, const struct command *command)
{
    static const char *const of_any_type[] = {"exists", "type", "expiretime", "pexpiretime", NULL};
    static const char *const of_members[] = {"h",  "z",      "geo",    "scard", "sis",
                                             "sm", "sinter", "sunion", "sdiff", NULL};
    bool has_member_ttls = quirks & QUIRK_MEMBER_TTLS;
    if (!has_member_ttls && !(by_keyspace_events && (quirks & QUIRK_SILENT_TYPES)))
        return false;
    struct slice name = slice_of(command->name);
    return is_among(name, of_any_type) || (has_member_ttls && is_among(name, of_members));
}
