/* The state of the whole process at one moment, gathered from the workers and added up. */
#ifndef HEARTH_ADMIN_SNAPSHOT_H
#define HEARTH_ADMIN_SNAPSHOT_H

#include "hearth/admin/host.h"

struct snapshot {
    const struct host *host;
    struct proxy_report total;
    struct tier_statistics tier;
    struct memory_report memory;
    struct node_report *nodes; /* each as the worst-placed worker sees it */
    size_t node_count;
    bool feed_up;     /* every worker may serve hits from every node */
    bool serves;      /* some node does, through some worker */
    const char *mode; /* of invalidation */
    const char *reason;
    const char *caching; /* of the node that caches least */
};

/* The caller calls snapshot_free. */
struct snapshot snapshot_take(const struct host *host);
void snapshot_free(struct snapshot *snapshot);

/* Hottest first, in an array that the caller frees. Returns how many, at most `limit`. */
size_t snapshot_hotkeys(const struct host *host, size_t limit, struct hotkey **keys);
/* Appends the key's name, followed by "..." if only its start is known. */
void snapshot_write_key_name(const struct hotkey *key, struct buffer *out);

#endif
