#include "hearth/tier/inspection.h"

#include "hearth/base/hash.h"

enum {
    TTL_SAMPLES = 64
};

static void report_key(const struct keyspace *keyspace, const struct entry *key, uint64_t now,
                       struct tier_key_report *report)
{
    uint64_t deadline = expires_deadline(&keyspace->expires, key);
    uint64_t idle_time = (uint64_t)entry_idle(key, now) << ENTRY_TICK_SHIFT;
    unsigned frequency = policy_frequency(&keyspace->policy, key, now);
    if (deadline < report->deadline)
        report->deadline = deadline;
    if (idle_time < report->idle_time)
        report->idle_time = idle_time;
    if (frequency > report->frequency)
        report->frequency = frequency;
    report->memory += memory_size(key) + family_memory(key);
}

bool inspection_key(const struct keyspace *keyspace, struct slice key, uint64_t now,
                    struct tier_key_report *report)
{
    *report = (struct tier_key_report){.deadline = NEVER, .idle_time = NEVER};
    for (const struct entry *entry = table_chain(&keyspace->keys, hash_bytes(key)); entry;
         entry = entry->next) {
        if (slice_equal(entry_name(entry), key) && !keyspace_is_dead(keyspace, entry) &&
            !expires_is_due(&keyspace->expires, entry, now) &&
            !entry_is_too_old(entry, keyspace->settings.max_age, now))
            report_key(keyspace, entry, now, report);
    }
    return report->memory > 0;
}

/* An estimate, from keys spread evenly over the heap. */
static uint64_t average_ttl(const struct keyspace *keyspace, uint64_t now)
{
    size_t count = expires_count(&keyspace->expires);
    size_t stride = count / TTL_SAMPLES + 1;
    uint64_t milliseconds = 0;
    size_t samples = 0;
    for (size_t index = stride / 2; index < count; index += stride) {
        const struct expiry *expiry = expires_at(&keyspace->expires, index);
        if (expiry->deadline > now && !keyspace_is_dead(keyspace, expiry->key)) {
            milliseconds += (expiry->deadline - now) / MILLISECOND;
            samples++;
        }
    }
    return samples ? milliseconds / samples * MILLISECOND : 0;
}

struct tier_statistics inspection_statistics(const struct keyspace *keyspace, uint64_t now)
{
    struct tier_statistics statistics = keyspace->counters;
    statistics.used_memory = keyspace_memory(keyspace) - keyspace->memory_elsewhere;
    statistics.keys = keyspace->scopes.live_keys;
    statistics.keys_with_deadline = keyspace->scopes.live_keys_with_deadline;
    statistics.average_ttl = average_ttl(keyspace, now);
    return statistics;
}
