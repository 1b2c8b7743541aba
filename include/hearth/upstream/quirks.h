/* What a server's list of commands tells about the changes that it may keep silent on. Holds no
 * state. */
#ifndef HEARTH_UPSTREAM_QUIRKS_H
#define HEARTH_UPSTREAM_QUIRKS_H

#include "hearth/resp/command.h"

enum quirk {
    QUIRK_FIELD_TTLS = 1 << 0,  /* single hash fields may expire, and HPTTL may tell when */
    QUIRK_MEMBER_TTLS = 1 << 1, /* members of hashes or sets may expire, and nothing tells when */
    QUIRK_SILENT_TYPES = 1 << 2 /* keys of some type come and go with no keyspace event */
};

/* Takes a reply to COMMAND. */
unsigned quirks_read(struct slice reply);
/* Whether a cacheable command's reply could then change unannounced. */
bool quirks_rule_out(unsigned quirks, bool by_keyspace_events, const struct command *command);

#endif
