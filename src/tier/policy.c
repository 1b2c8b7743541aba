#include "hearth/tier/policy.h"

#include "hearth/base/hash.h"

/*
 * An LFU usage is the counter above a mark that is no adaptive level. After a change of policy,
 * each therefore sees the other's replies as new.
 */
enum {
    LFU_MARK = 63,
    LFU_SHIFT = 6,
    LFU_INITIAL = 5,
    LFU_MAX = 255
};
_Static_assert(FORECAST_LEVELS <= 7, "the mark's low three bits must not be a level");

#define MINUTE (60 * SECOND)

/* The counter, less one for each decay period since the last access. */
static unsigned lfu_counter(const struct policy *policy, const struct entry *reply, uint64_t now)
{
    unsigned usage = reply->usage;
    unsigned counter = (usage & LFU_MARK) == LFU_MARK ? usage >> LFU_SHIFT : LFU_INITIAL;
    uint64_t idle = (uint64_t)entry_idle(reply, now) << ENTRY_TICK_SHIFT;
    now -= now % ENTRY_TICK;
    uint64_t minutes = now / MINUTE - (now > idle ? now - idle : 0) / MINUTE;
    unsigned period = policy->settings->lfu_decay_minutes;
    if (period == 0 || minutes < period)
        return counter;
    return minutes / period < counter ? counter - (unsigned)(minutes / period) : 0;
}

/* The counter rises with a chance of one in `odds`. */
static uint32_t lfu_hit(struct policy *policy, const struct entry *reply, uint64_t now)
{
    unsigned counter = lfu_counter(policy, reply, now);
    uint64_t excess = counter > LFU_INITIAL ? counter - LFU_INITIAL : 0;
    uint64_t odds = excess * policy->settings->lfu_log_factor + 1;
    double draw = (double)(random_next(&policy->random) >> 11) * 0x1p-53;
    if (counter < LFU_MAX && draw * (double)odds < 1)
        counter++;
    return counter << LFU_SHIFT | LFU_MARK;
}

/* Leaves out the scope, so that what was learned outlasts a lost link. */
static uint64_t identity(uint64_t key_hash, unsigned command, struct slice arguments)
{
    if (command == TIER_PLAIN_GET && arguments.length == 0)
        return key_hash;
    struct random mixer = {key_hash + 3 * hash_bytes(arguments) + command};
    return random_next(&mixer);
}

static uint64_t query_identity(const struct tier_query *query)
{
    return identity(query->hash, query->command, query->arguments);
}

void policy_note_hit(struct policy *policy, struct holding holding, uint64_t now)
{
    struct entry *reply = holding.reply;
    if (policy->settings->policy == POLICY_ADAPTIVE)
        reply->usage = adaptive_hit(&policy->adaptive, reply->usage) & ENTRY_USAGE_MASK;
    else if (policy_is_lfu(policy->settings->policy))
        reply->usage = lfu_hit(policy, reply, now) & ENTRY_USAGE_MASK;
    reply->accessed = entry_clock(now);
    if (holding.key != reply) {
        /* For inspection, a family goes by the variant last read. */
        holding.key->usage = reply->usage;
        holding.key->accessed = reply->accessed;
    }
}

void policy_note_miss(struct policy *policy, const struct tier_query *query)
{
    if (policy->settings->policy == POLICY_ADAPTIVE)
        adaptive_miss(&policy->adaptive, query_identity(query));
}

void policy_note_store(struct policy *policy, const struct tier_query *query, struct entry *reply)
{
    if (policy->settings->policy == POLICY_ADAPTIVE)
        reply->usage = adaptive_admit(&policy->adaptive, query_identity(query)) & ENTRY_USAGE_MASK;
}

bool policy_wants(struct policy *policy, const struct tier_query *query)
{
    return adaptive_wants(&policy->adaptive, query_identity(query));
}

struct leaving_key {
    struct adaptive *adaptive;
    uint64_t hash;
};

static void leave_ghost(void *context, struct holding holding)
{
    const struct leaving_key *key = context;
    const struct entry *reply = holding.reply;
    uint64_t name =
        reply == holding.key ? key->hash : identity(key->hash, reply->kind, entry_name(reply));
    adaptive_remember(key->adaptive, name, reply->usage);
}

void policy_note_removal(struct policy *policy, struct holding holding, uint64_t hash)
{
    size_t kept = 0;
    for (size_t i = 0; i < policy->pool_count; i++) {
        struct holding pooled = policy->pool[i].holding;
        if (pooled.key != holding.reply && pooled.reply != holding.reply)
            policy->pool[kept++] = policy->pool[i];
    }
    policy->pool_count = kept;

    if (policy->settings->policy != POLICY_ADAPTIVE)
        return;
    struct leaving_key key = {&policy->adaptive, hash};
    if (!holding.reply->is_family)
        leave_ghost(&key, holding);
    else if (!family_is_large(family_of(holding.key)))
        family_each(holding.key, leave_ghost, &key);
}

double policy_score(struct policy *policy, const struct entry *reply, uint64_t deadline,
                    uint64_t now)
{
    enum eviction_policy name = policy->settings->policy;
    if (name == POLICY_ADAPTIVE)
        return -adaptive_worth(&policy->adaptive, reply->usage);
    if (name == POLICY_VOLATILE_TTL)
        return -(double)(deadline > now ? deadline - now : 0);
    if (policy_is_random(name))
        return (double)random_next(&policy->random);
    double idle = entry_idle(reply, now);
    /* Idleness settles ties between equal counters. */
    return policy_is_lfu(name) ? idle * 0x1p-32 - lfu_counter(policy, reply, now) : idle;
}

void policy_offer(struct policy *policy, struct candidate candidate)
{
    struct candidate *pool = policy->pool;
    size_t place = policy->pool_count;
    if (place == POLICY_POOL_SIZE && candidate.score <= pool[place - 1].score)
        return;
    for (size_t i = 0; i < policy->pool_count; i++)
        if (pool[i].holding.reply == candidate.holding.reply)
            return;
    if (place == POLICY_POOL_SIZE)
        place--;
    else
        policy->pool_count++;
    for (; place > 0 && pool[place - 1].score < candidate.score; place--)
        pool[place] = pool[place - 1];
    pool[place] = candidate;
}

unsigned policy_frequency(const struct policy *policy, const struct entry *reply, uint64_t now)
{
    if (policy->settings->policy == POLICY_ADAPTIVE)
        return LFU_INITIAL + adaptive_level(reply->usage);
    return lfu_counter(policy, reply, now);
}
