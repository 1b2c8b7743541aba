/* Reads a server's own reports for the changes that it never announces. Holds no state. */
#ifndef HEARTH_UPSTREAM_SILENT_CHANGES_H
#define HEARTH_UPSTREAM_SILENT_CHANGES_H

#include "hearth/base/slice.h"
#include "hearth/resp/slot.h"

/* The kinds of command worth counting. */
enum silent_change {
    SILENT_DATA = 1 << 0,     /* SWAPDB, ACL changes and the like */
    SILENT_FLUSHES = 1 << 1,  /* silent unless tracking is on */
    SILENT_SETTINGS = 1 << 2, /* could have switched notifications off for a moment */
    SILENT_MODULES = 1 << 3   /* changes which commands exist */
};

/* Changes whenever the calls to such commands do, in the text of INFO commandstats. */
uint64_t silent_changes_digest(struct slice statistics, unsigned subjects);
uint64_t silent_changes_calls(struct slice statistics, const char *command);

/* 'K' or 'E' if these notify-keyspace-events flags announce every change in that form, else 0. */
char silent_changes_notification_form(struct slice flags);

/* The end of the "myself" line of CLUSTER NODES: the node's epoch and its slots. */
struct slice silent_changes_own_slots(struct slice nodes);
/* Marks the slots in it that are owned and not moving. */
void silent_changes_settled_slots(struct slice own_slots, uint8_t bitmap[SLOT_COUNT / 8]);

#endif
