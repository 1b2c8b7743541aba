#include "hearth/tier/eviction.h"

enum {
    UNTIMED_STEPS = 2,
    STEPS_PER_CLOCK_READING = 16,
    /* Worth can fall steeply with age, so the adaptive policy gains more from samples. */
    ADAPTIVE_SAMPLE_FACTOR = 3,
};

struct search {
    struct keyspace *keyspace;
    struct holding spared;
    uint64_t now;
    size_t offered;
};

uint64_t eviction_time_limit(unsigned tenacity)
{
    if (tenacity >= 100)
        return NEVER;
    if (tenacity <= 10)
        return 50 * MICROSECOND * tenacity;
    double limit = 500 * MICROSECOND;
    for (unsigned step = 10; step < tenacity; step++)
        limit *= 1.15;
    return (uint64_t)limit;
}

bool eviction_has_candidates(const struct keyspace *keyspace)
{
    if (policy_is_volatile(keyspace->settings.policy))
        return expires_count(&keyspace->expires) > 0;
    return keyspace->settings.policy != POLICY_NOEVICTION && keyspace->keys.count > 0;
}

static void offer(void *context, struct holding holding)
{
    struct search *search = context;
    struct keyspace *keyspace = search->keyspace;
    if (holding.reply == search->spared.reply)
        return;
    uint64_t deadline = keyspace->settings.policy == POLICY_VOLATILE_TTL
                            ? expires_deadline(&keyspace->expires, holding.key)
                            : NEVER;
    double score = policy_score(&keyspace->policy, holding.reply, deadline, search->now);
    policy_offer(&keyspace->policy, (struct candidate){holding, score});
    search->offered++;
}

static size_t sample_size(const struct tier_settings *settings)
{
    size_t samples = settings->samples ? settings->samples : 1;
    if (policy_is_random(settings->policy))
        return 1;
    return settings->policy == POLICY_ADAPTIVE ? samples * ADAPTIVE_SAMPLE_FACTOR : samples;
}

static size_t random_index(struct search *search, size_t length)
{
    return random_below(&search->keyspace->policy.random, length);
}

static size_t next_index(size_t index, size_t length)
{
    return index + 1 < length ? index + 1 : 0;
}

static void sample_variants(struct search *search, struct family *family)
{
    size_t enough = search->offered + sample_size(&search->keyspace->settings);
    size_t length = family->variants.buckets.length;
    size_t index = random_index(search, length);
    for (size_t i = 0; i < length && search->offered < enough; i++) {
        for (struct entry *entry = *table_bucket(&family->variants, index); entry;
             entry = entry->next)
            offer(search, (struct holding){family->key, entry});
        index = next_index(index, length);
    }
}

static void sample_key(struct search *search, struct entry *key)
{
    if (!key->is_family)
        offer(search, (struct holding){key, key});
    else if (family_is_large(family_of(key)))
        sample_variants(search, family_of(key));
    else
        family_each(key, offer, search);
}

static void sample_all_keys(struct search *search)
{
    const struct table *keys = &search->keyspace->keys;
    size_t enough = search->offered + sample_size(&search->keyspace->settings);
    size_t length = keys->buckets.length;
    size_t index = random_index(search, length);
    for (size_t i = 0; i < length && search->offered < enough; i++) {
        for (struct entry *key = *table_bucket(keys, index); key; key = key->next)
            sample_key(search, key);
        index = next_index(index, length);
    }
}

static void sample_volatile_keys(struct search *search)
{
    const struct expires *expires = &search->keyspace->expires;
    size_t count = expires_count(expires);
    size_t samples = sample_size(&search->keyspace->settings);
    if (search->keyspace->settings.policy == POLICY_VOLATILE_TTL)
        sample_key(search, expires_at(expires, 0)->key);
    for (size_t i = 0; i < samples; i++) {
        size_t index = random_index(search, count);
        if (expires_at(expires, index)->key == search->spared.key)
            index = next_index(index, count);
        sample_key(search, expires_at(expires, index)->key);
    }
}

/*
 * A hash with a million fields is a single key, and would hardly ever be sampled. So one large
 * family is looked at every time, and its cold fields compete with the other replies.
 */
static void sample_large_family(struct search *search)
{
    struct keyspace *keyspace = search->keyspace;
    struct family *family = keyspace_next_large_family(keyspace);
    enum eviction_policy policy = keyspace->settings.policy;
    if (!family || (policy_is_volatile(policy) && !family->key->position))
        return;
    if (policy_is_random(policy) &&
        random_index(search, keyspace_replies(keyspace)) >= keyspace->variant_count)
        return;
    sample_variants(search, family);
}

static void sample(struct search *search)
{
    enum eviction_policy policy = search->keyspace->settings.policy;
    sample_large_family(search);
    if (policy_is_random(policy) && search->offered)
        return;
    if (policy_is_volatile(policy))
        sample_volatile_keys(search);
    else
        sample_all_keys(search);
}

/* A pooled candidate may have been read since it was offered. */
static void rescore_pool(struct search *search)
{
    struct policy *policy = &search->keyspace->policy;
    size_t count = policy_is_random(policy->settings->policy) ? 0 : policy->pool_count;
    policy->pool_count = 0;
    for (size_t i = 0; i < count; i++)
        offer(search, policy->pool[i].holding);
}

static bool evict_one(struct keyspace *keyspace, struct holding spared, uint64_t now)
{
    if (!eviction_has_candidates(keyspace))
        return false;
    struct search search = {keyspace, spared, now, 0};
    rescore_pool(&search);
    sample(&search);
    if (keyspace->policy.pool_count == 0)
        return false;

    struct holding victim = keyspace->policy.pool[0].holding;
    if (keyspace_is_dead(keyspace, victim.key)) {
        keyspace_drop_key(keyspace, victim.key, DROP_EVICTED);
        return true;
    }
    adaptive_note_victim(&keyspace->policy.adaptive, victim.reply->usage);
    keyspace_drop_reply(keyspace, victim, DROP_EVICTED);
    return true;
}

/* Frees something that could never be served, if that is at hand. */
static bool reclaim_one(struct keyspace *keyspace, struct sweep *sweep, uint64_t now)
{
    if (reclaim_is_pending(&keyspace->reclaim)) {
        reclaim_step(&keyspace->reclaim);
        return true;
    }
    if (expires_any_due(&keyspace->expires, now)) {
        keyspace_drop_key(keyspace, expires_at(&keyspace->expires, 0)->key, DROP_EXPIRED);
        return true;
    }
    size_t dead = keyspace->scopes.dead_keys;
    if (dead)
        sweep_advance(sweep, keyspace, now);
    return keyspace->scopes.dead_keys < dead ||
           adaptive_shrink(&keyspace->policy.adaptive, keyspace_replies(keyspace));
}

enum eviction_result eviction_run(struct keyspace *keyspace, struct sweep *sweep,
                                  const struct eviction_goal *goal, uint64_t now)
{
    uint64_t start = 0;
    for (size_t steps = 1;
         keyspace_memory(keyspace) > goal->memory || keyspace->keys.count > goal->keys; steps++) {
        /* Most runs are a step or two, and never read the clock. */
        if (steps == UNTIMED_STEPS + 1)
            start = sweep->clock();
        if (steps % STEPS_PER_CLOCK_READING == 0 && sweep->clock() - start >= goal->time_limit)
            return EVICTION_OUT_OF_TIME;
        if (!reclaim_one(keyspace, sweep, now) && !evict_one(keyspace, goal->spared, now))
            return EVICTION_NO_CANDIDATE;
    }
    return EVICTION_DONE;
}
