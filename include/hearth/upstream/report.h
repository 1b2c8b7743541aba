/* What the upstream side tells the admin port about itself. Plain values. */
#ifndef HEARTH_UPSTREAM_REPORT_H
#define HEARTH_UPSTREAM_REPORT_H

#include "hearth/base/address.h"
#include "hearth/base/clock.h"
#include "hearth/upstream/traffic.h"

enum {
    LATENCY_BUCKETS = 16
};

/* Round trips of non-blocking requests. The buckets are not cumulative; the last has no bound. */
struct latency_histogram {
    uint64_t buckets[LATENCY_BUCKETS];
    uint64_t total_time;
};

static inline uint64_t latency_bound(unsigned bucket)
{
    return (100 * MICROSECOND) << bucket;
}

struct node_report {
    struct address address;
    char version[32];    /* empty until known */
    const char *role;    /* "master", "replica" or "unknown" */
    const char *mode;    /* of invalidation: "keyspace", "tracking", "broadcast" or "none" */
    char reason[256];    /* why that mode */
    bool reachable;      /* false while connections to it fail */
    bool serves;         /* a client's request would be answered, and not with a passing error */
    bool feed_up;        /* invalidations are being heard */
    uint64_t lease;      /* how much longer hits are allowed; zero when they are not */
    size_t slot_count;   /* zero outside a cluster */
    char slots[256];     /* as ranges, "0-5460,7000", ending in "..." if cut short */
    const char *caching; /* "on", "narrowed", "aside", "observe" or "off" */
    char prefixes[256];  /* that it is narrowed to */
    bool is_resting;     /* for want of requests; the next one renews the lease */
    /* In nanoseconds of the node's processor in each second. */
    uint64_t saved_cpu;
    uint64_t spent_cpu;
    uint64_t upstream_cpu;
    size_t tracking_memory;
    size_t tracking_memory_limit;
    size_t connections; /* but for the feed's */
    bool feed_connected;
};

/* The counts are of keys, and are estimates where the traffic was heavy. */
struct prefix_report {
    struct prefix prefix; /* empty for all keys that have no report of their own */
    double reads;
    double writes;
    double hits;
    double observed_hits;
    bool is_judged;
    double gain; /* above zero if caching it pays; those of several nodes can be added */
};

#endif
