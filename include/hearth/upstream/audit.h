/*
 * The questions that go ahead of a heartbeat's PING, for the changes that a server never announces.
 * It is embedded in its feed, and lasts for one connection.
 */
#ifndef HEARTH_UPSTREAM_AUDIT_H
#define HEARTH_UPSTREAM_AUDIT_H

#include "hearth/upstream/feed_state.h"

/* Denials that weaken a promise. Each is logged once. */
enum weakness {
    WEAK_WITHOUT_INFO,
    WEAK_WITHOUT_FLUSHES,
    WEAK_WITHOUT_TRACKING,
    WEAK_WITHOUT_CONFIG,
    WEAK_WITHOUT_SLOTS
};

/* What the latest INFO commandstats showed. */
struct findings {
    bool known;
    uint64_t changes;
    uint64_t modules;
    uint64_t info_calls;
};

struct audit {
    struct findings findings;
    unsigned denied_questions;
    uint64_t slots_digest;
};

struct feed;

void audit_send(struct feed *feed);
void audit_warn_once(struct feed *feed, enum weakness weakness);

#endif
