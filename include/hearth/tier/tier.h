/*
 * The tier: stored replies, found by key name. A plain library with no sockets and no locks. It
 * copies what it stores, and time and randomness are passed in. Calls that take it as const may run
 * side by side. Several tiers may share one maxmemory, as the parts of a larger one.
 *
 * Beneath a key name, replies differ by scope, command and arguments. A scope stands for one
 * user, database and protocol on one upstream node; closing it drops its replies at once.
 */
#ifndef HEARTH_TIER_TIER_H
#define HEARTH_TIER_TIER_H

#include "hearth/base/clock.h"
#include "hearth/base/policy.h"
#include "hearth/base/slice.h"

struct tier;

struct tier_settings {
    size_t maxmemory; /* 0 is no limit */
    enum eviction_policy policy;
    enum expire_method expire_method;
    uint64_t max_age; /* 0 is no limit */
    unsigned samples;
    unsigned eviction_tenacity;
    unsigned lfu_log_factor;
    unsigned lfu_decay_minutes;
    unsigned expire_effort;
    unsigned parts; /* tiers that share maxmemory and the sweep's time; 0 means 1 */
    bool lazy_expire;
    bool lazy_eviction;
    size_t max_keys; /* a second limit, for comparing policies at equal counts; 0 is none */
};

enum {
    TIER_NO_SCOPE = 0,
    TIER_PLAIN_GET = 0
};

/* Names one reply. */
struct tier_query {
    uint64_t hash; /* hash_bytes(key) */
    struct slice key;
    struct slice arguments; /* whatever follows the key */
    uint16_t scope;
    uint8_t command; /* TIER_PLAIN_GET, with no arguments, is stored most compactly */
    bool is_probe;   /* a miss changes nothing, as it is a guess or will be looked up again */
};

struct tier_hit {
    struct slice reply; /* valid until the next call that may change the tier */
    uint64_t stored_by; /* no earlier than the `now` of tier_store, and at most 2 ms later */
};

enum tier_result {
    TIER_HIT,
    TIER_ABSENT,
    TIER_EXPIRED,
    TIER_TOO_OLD
};

enum tier_forgotten {
    FORGOT_NOTHING,
    FORGOT_USED,
    FORGOT_UNUSED /* it had never been hit */
};

/* A hit that the policy has yet to hear of. Its pointers are only ever compared. */
struct tier_note {
    enum {
        NOTE_NEEDLESS, /* the reply was read a moment ago */
        NOTE_USEFUL,
        NOTE_URGENT /* it is the first hit, which decides whether the fill has paid */
    } worth;
    const void *key;
    const void *reply;
    uint64_t key_hash;
    uint64_t arguments_hash;
};

/* X(name, help) */
#define TIER_COUNTERS(X)                                                                           \
    X(expired_keys, "Keys dropped at their upstream deadline.")                                    \
    X(evicted_keys, "Keys dropped to stay within maxmemory.")                                      \
    X(dropped_max_age, "Keys dropped for reaching cache-max-age.")                                 \
    X(dropped_stamp, "Always 0: the workers share one tier.")                                      \
    X(expired_time_cap_reached_count, "Sweeps that ran out of their time budget.")

struct tier_statistics {
#define TIER_FIELD(name, help) uint64_t name;
    TIER_COUNTERS(TIER_FIELD)
#undef TIER_FIELD
    uint64_t sweep_time;
    uint64_t eviction_exceeded_time; /* spent over maxmemory */
    size_t used_memory;              /* as allocated, with every table */
    size_t keys;
    size_t keys_with_deadline;
    uint64_t average_ttl;
};

struct tier_key_report {
    uint64_t deadline; /* or NEVER */
    uint64_t idle_time;
    unsigned frequency;
    size_t memory;
};

/* `clock` measures time budgets. */
struct tier *tier_create(const struct tier_settings *settings, uint64_t (*clock)(void),
                         uint64_t seed);
void tier_destroy(struct tier *tier);
void tier_configure(struct tier *tier, const struct tier_settings *settings);

/* TIER_NO_SCOPE when none is free. A closed scope's number may be given out again. */
uint16_t tier_open_scope(struct tier *tier);
/* Takes constant time. Returns how many keys went with it. */
size_t tier_close_scope(struct tier *tier, uint16_t scope);

/* Counts as an access, hit or miss. A hit allocates nothing. */
enum tier_result tier_lookup(struct tier *tier, const struct tier_query *query, uint64_t now,
                             struct tier_hit *hit);
/* The same, but changes nothing. A hit may be made to count later, even if its reply has gone. */
enum tier_result tier_peek(const struct tier *tier, const struct tier_query *query, uint64_t now,
                           struct tier_hit *hit, struct tier_note *note);
void tier_apply_note(struct tier *tier, const struct tier_note *note, uint64_t now);
/* Starts to bring these keys into the processor's cache, side by side, ahead of their lookups. */
void tier_prefetch(const struct tier *tier, const uint64_t *hashes, size_t count);
/* After a miss: whether this reply is likely to repay the cost of a fill. */
bool tier_wants(struct tier *tier, const struct tier_query *query, uint64_t now);
/* No reply is served at or after its `deadline`, which may be NEVER. False if not kept. */
bool tier_store(struct tier *tier, const struct tier_query *query, struct slice reply,
                uint64_t deadline, uint64_t now);
/* A fill came to nothing: it was overtaken by a write, failed, or was too large. */
void tier_note_wasted_fill(struct tier *tier, uint64_t hash);
/* Drops the key with this hash in every scope. */
enum tier_forgotten tier_forget(struct tier *tier, uint64_t hash);

/* What the other parts hold of maxmemory. It stays in force until the next such call. */
void tier_set_memory_elsewhere(struct tier *tier, size_t bytes);
size_t tier_memory(const struct tier *tier);
/* Whether its policy lets it give anything up. */
bool tier_can_shrink(const struct tier *tier);
/* Frees about this much for another part, if it can do so quickly. */
void tier_shrink(struct tier *tier, size_t bytes, uint64_t now);

/* The slow cycle, to be called `hz` times a second. */
void tier_sweep(struct tier *tier, unsigned hz);
/*
 * Between loop turns: the fast cycle, and a slice of any eviction or reclaiming that is under
 * way. Nearly free when there is nothing to do. True if it should be called again soon.
 */
bool tier_work(struct tier *tier);
/* False if tier_work would do nothing. */
bool tier_has_work(const struct tier *tier);

/*
 * Drops keys that match a glob pattern, a bounded number of them a call. Start with a cursor of
 * zero; it is zero again at the end. Returns how many were dropped.
 */
size_t tier_purge(struct tier *tier, struct slice pattern, uint64_t *cursor);

/* Not an access. False if the key is not held. */
bool tier_inspect(const struct tier *tier, struct slice key, uint64_t now,
                  struct tier_key_report *report);
size_t tier_count_keys(const struct tier *tier, uint16_t scope);
struct tier_statistics tier_statistics(const struct tier *tier);
void tier_reset_statistics(struct tier *tier);

#endif
