#include "hearth/tier/sweep.h"

enum {
    STEP = 32,        /* keys or buckets between looks at the clock */
    URGENT_SHARE = 8, /* once one key in this many is dead, the cursor does not wait for cycles */
};

#define SLICE_TIME MILLISECOND
#define DEAD_ROUND_TIME SECOND

/* Redis's four figures all derive from this, 0 to 9. */
static unsigned extra_effort(const struct keyspace *keyspace)
{
    unsigned effort = keyspace->settings.expire_effort;
    return effort ? effort - 1 : 0;
}

/* Each of these two does one round, and returns whether another is called for. */
static bool expire_in_order(struct keyspace *keyspace, uint64_t now)
{
    struct expires *expires = &keyspace->expires;
    for (int i = 0; i < STEP && expires_any_due(expires, now); i++)
        keyspace_drop_key(keyspace, expires_at(expires, 0)->key, DROP_EXPIRED);
    return expires_any_due(expires, now);
}

static bool expire_sample(struct keyspace *keyspace, uint64_t now)
{
    struct expires *expires = &keyspace->expires;
    unsigned wanted = 20 + 5 * extra_effort(keyspace);
    unsigned tolerated_percent = 10 - extra_effort(keyspace);
    unsigned sampled = 0;
    unsigned expired = 0;
    for (; sampled < wanted && expires_count(expires); sampled++) {
        size_t index = random_below(&keyspace->policy.random, expires_count(expires));
        const struct expiry *expiry = expires_at(expires, index);
        if (expiry->deadline <= now) {
            keyspace_drop_key(keyspace, expiry->key, DROP_EXPIRED);
            expired++;
        }
    }
    return expired * 100 > sampled * tolerated_percent;
}

static struct entry *next_chain(const struct table *table, size_t *cursor)
{
    if (table->count == 0)
        return NULL;
    /* Downwards, since a shrinking table moves its entries that way. */
    if (*cursor == 0 || *cursor > table->buckets.length)
        *cursor = table->buckets.length;
    return *table_bucket(table, --*cursor);
}

static void sweep_variants(struct keyspace *keyspace, struct family *family, uint64_t now)
{
    size_t buckets = family->variants.buckets.length;
    for (size_t i = 0; i < STEP && i < buckets; i++) {
        struct entry *variant = next_chain(&family->variants, &family->sweep_cursor);
        for (struct entry *next; variant; variant = next) {
            next = variant->next;
            if (entry_is_too_old(variant, keyspace->settings.max_age, now) &&
                !keyspace_drop_reply(keyspace, (struct holding){family->key, variant},
                                     DROP_TOO_OLD))
                return;
        }
    }
}

static void sweep_key(struct keyspace *keyspace, struct entry *key, uint64_t now)
{
    uint64_t max_age = keyspace->settings.max_age;
    if (keyspace_is_dead(keyspace, key))
        keyspace_drop_key(keyspace, key, DROP_UNWANTED);
    else if (entry_is_too_old(key, max_age, now))
        keyspace_drop_key(keyspace, key, DROP_TOO_OLD);
    else if (key->is_family && max_age && family_of(key)->variants.count > 1)
        sweep_variants(keyspace, family_of(key), now);
}

/* Where there is much to drop the cursor keeps going, as each drop pays for a few buckets. */
static size_t owed_after_step(size_t owed, size_t dropped)
{
    owed += owed ? 4 * dropped : 0;
    return owed > STEP ? owed - STEP : 0;
}

void sweep_advance(struct sweep *sweep, struct keyspace *keyspace, uint64_t now)
{
    keyspace_drop_if_all_dead(keyspace);
    size_t before = keyspace->keys.count;
    for (int i = 0; i < STEP; i++) {
        for (struct entry *next, *key = next_chain(&keyspace->keys, &sweep->cursor); key;
             key = next) {
            next = key->next;
            sweep_key(keyspace, key, now);
        }
    }
    sweep->buckets_owed = owed_after_step(sweep->buckets_owed, before - keyspace->keys.count);
}

static void advance_large_family(struct sweep *sweep, struct keyspace *keyspace, uint64_t now)
{
    struct family *family = keyspace_next_large_family(keyspace);
    if (!family) {
        sweep->variant_buckets_owed = 0;
        return;
    }
    size_t before = keyspace->variant_count;
    sweep_key(keyspace, family->key, now);
    sweep->variant_buckets_owed =
        owed_after_step(sweep->variant_buckets_owed, before - keyspace->variant_count);
}

static bool is_urgent(const struct keyspace *keyspace)
{
    return keyspace->scopes.dead_keys * URGENT_SHARE > keyspace->keys.count;
}

static bool has_work(const struct sweep *sweep)
{
    return sweep->expiring || sweep->buckets_owed || sweep->variant_buckets_owed;
}

/* Returns the time it took. */
static uint64_t run(struct sweep *sweep, struct keyspace *keyspace, uint64_t start, uint64_t limit)
{
    bool in_order = keyspace->settings.expire_method == EXPIRE_BY_DEADLINE;
    uint64_t now = start;
    do {
        if (sweep->expiring)
            sweep->expiring =
                in_order ? expire_in_order(keyspace, now) : expire_sample(keyspace, now);
        if (sweep->buckets_owed || is_urgent(keyspace))
            sweep_advance(sweep, keyspace, now);
        if (sweep->variant_buckets_owed)
            advance_large_family(sweep, keyspace, now);
        now = sweep->clock();
    } while ((has_work(sweep) || is_urgent(keyspace)) && now - start < limit);
    keyspace->counters.sweep_time += now - start;
    return now - start;
}

/* One cycle's part of a round of `buckets` that is to take `round_time`. */
static size_t share(size_t buckets, uint64_t round_time, uint64_t period)
{
    uint64_t cycles = round_time > period ? round_time / period : 1;
    return round_time ? (buckets + cycles - 1) / cycles : 0;
}

void sweep_start_cycle(struct sweep *sweep, struct keyspace *keyspace, unsigned hz)
{
    uint64_t period = SECOND / (hz ? hz : 1);
    uint64_t round_time = keyspace->settings.max_age / 4;
    sweep->variant_buckets_owed = share(2 * keyspace->variant_count, round_time, period);
    if (keyspace->scopes.dead_keys && (round_time == 0 || round_time > DEAD_ROUND_TIME))
        round_time = DEAD_ROUND_TIME;
    sweep->buckets_owed = share(keyspace->keys.buckets.length, round_time, period);
    sweep->budget = period * (25 + 2 * extra_effort(keyspace)) / 100 / keyspace->settings.parts;
    sweep->expiring = expires_count(&keyspace->expires) > 0;
    sweep_continue(sweep, keyspace);
}

static void run_slow_slice(struct sweep *sweep, struct keyspace *keyspace)
{
    uint64_t limit = sweep->budget < SLICE_TIME ? sweep->budget : SLICE_TIME;
    uint64_t spent = run(sweep, keyspace, sweep->clock(), limit);
    sweep->budget -= spent < sweep->budget ? spent : sweep->budget;
    if (sweep->budget == 0) {
        sweep->buckets_owed = sweep->variant_buckets_owed = 0;
        keyspace->counters.expired_time_cap_reached_count += sweep->expiring;
    }
}

/* At most half of the time goes to fast cycles. */
static void run_fast_cycle(struct sweep *sweep, struct keyspace *keyspace)
{
    uint64_t limit = (1000 + 250 * extra_effort(keyspace)) * MICROSECOND;
    uint64_t start = sweep->clock();
    if (start < sweep->next_fast_cycle)
        return;
    sweep->next_fast_cycle = start + 2 * limit;
    run(sweep, keyspace, start, limit);
    keyspace->counters.expired_time_cap_reached_count += sweep->expiring;
}

void sweep_continue(struct sweep *sweep, struct keyspace *keyspace)
{
    if (sweep->budget && has_work(sweep))
        run_slow_slice(sweep, keyspace);
    else if (is_urgent(keyspace))
        run(sweep, keyspace, sweep->clock(), SLICE_TIME);
    else if (sweep->expiring)
        run_fast_cycle(sweep, keyspace);
}

bool sweep_is_pending(const struct sweep *sweep, const struct keyspace *keyspace)
{
    return (sweep->budget && has_work(sweep)) || is_urgent(keyspace);
}
