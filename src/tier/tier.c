#include "hearth/tier/tier.h"

#include <stdatomic.h>

#include "hearth/base/glob.h"
#include "hearth/base/hash.h"
#include "hearth/tier/eviction.h"
#include "hearth/tier/inspection.h"

enum {
    CACHE_LINE = 64,
    PREFETCH_BYTES = 3 * CACHE_LINE,
    NOTE_INTERVAL = 8, /* in ticks */
    PURGE_BUCKETS = 1024,
    RECLAIM_STEPS = 64
};

#define RECLAIM_TIME (500 * MICROSECOND)
/* However low the tenacity, a store may evict for this long before it gives up. */
#define STORE_TIME (2 * MILLISECOND)

struct tier {
    struct keyspace keyspace;
    struct sweep sweep;
    bool full;           /* it has had to make room, and not much has come free since */
    size_t room_needed;  /* by the last store, if that found nothing to evict */
    size_t room_owed;    /* to a reply that ran out of time, so that its next fill fits */
    uint64_t over_since; /* or NEVER, while within the limits */
};

static size_t limit_of(size_t setting)
{
    return setting ? setting : SIZE_MAX;
}

/* Whether less than one part in `parts` is free. */
static bool is_near_limit(const struct keyspace *keyspace, size_t parts)
{
    size_t memory = limit_of(keyspace->settings.maxmemory);
    size_t keys = limit_of(keyspace->settings.max_keys);
    return keyspace_memory(keyspace) > memory - memory / parts ||
           keyspace->keys.count >= keys - keys / parts;
}

static bool is_over_limit(const struct keyspace *keyspace)
{
    return keyspace_memory(keyspace) > limit_of(keyspace->settings.maxmemory) ||
           keyspace->keys.count > limit_of(keyspace->settings.max_keys);
}

static void track_excess(struct tier *tier)
{
    bool over = is_over_limit(&tier->keyspace);
    if (over && tier->over_since == NEVER) {
        tier->over_since = tier->sweep.clock();
    } else if (!over && tier->over_since != NEVER) {
        tier->keyspace.counters.eviction_exceeded_time += tier->sweep.clock() - tier->over_since;
        tier->over_since = NEVER;
    }
}

struct tier *tier_create(const struct tier_settings *settings, uint64_t (*clock)(void),
                         uint64_t seed)
{
    struct tier *tier = memory_allocate(sizeof *tier);
    *tier = (struct tier){.sweep.clock = clock, .over_since = NEVER};
    keyspace_init(&tier->keyspace, settings, seed);
    tier_configure(tier, settings);
    tier->keyspace.fixed_memory = memory_size(tier);
    return tier;
}

void tier_destroy(struct tier *tier)
{
    if (tier)
        keyspace_free(&tier->keyspace);
    free(tier);
}

void tier_configure(struct tier *tier, const struct tier_settings *settings)
{
    struct keyspace *keyspace = &tier->keyspace;
    if (settings->policy != keyspace->settings.policy) {
        keyspace->policy.pool_count = 0;
        adaptive_clear(&keyspace->policy.adaptive, &keyspace->reclaim);
    }
    if (settings->policy != POLICY_ADAPTIVE || settings->maxmemory != keyspace->settings.maxmemory)
        churn_free(&keyspace->churn);
    keyspace->settings = *settings;
    keyspace->settings.parts += settings->parts == 0;
    tier->room_needed = tier->room_owed = 0;
    track_excess(tier);
}

uint16_t tier_open_scope(struct tier *tier)
{
    uint16_t scope = scopes_open(&tier->keyspace.scopes);
    track_excess(tier);
    return scope;
}

size_t tier_close_scope(struct tier *tier, uint16_t scope)
{
    size_t count = scopes_close(&tier->keyspace.scopes, scope);
    keyspace_drop_if_all_dead(&tier->keyspace);
    return count;
}

/* The key has been written: its last fill has now either paid off or not. */
static void judge_fill(struct keyspace *keyspace, uint64_t hash, bool was_hit)
{
    if (was_hit)
        churn_note_use(&keyspace->churn, hash);
    else
        churn_note_waste(&keyspace->churn, hash);
}

static inline enum tier_result find(const struct keyspace *keyspace, const struct tier_query *query,
                                    uint64_t now, struct holding *found, struct tier_hit *hit)
{
    struct entry *key = table_find(&keyspace->keys, query->hash, query->key, query->scope);
    *found = (struct holding){key, key};
    if (!key || keyspace_is_dead(keyspace, key))
        return TIER_ABSENT;
    if (expires_is_due(&keyspace->expires, key, now))
        return TIER_EXPIRED;
    if (key->is_family)
        found->reply = keyspace_find_variant(key, query);
    else if (!keyspace_is_plain(query))
        found->reply = NULL;
    if (!found->reply)
        return TIER_ABSENT;
    if (entry_is_too_old(found->reply, keyspace->settings.max_age, now))
        return TIER_TOO_OLD;
    hit->reply = entry_reply(found->reply);
    hit->stored_by = entry_stored(found->reply) + (ENTRY_TICK - 1);
    return TIER_HIT;
}

static void note_hit(struct keyspace *keyspace, struct holding found, uint64_t now)
{
    if (!found.key->was_hit)
        found.key->was_hit = true;
    policy_note_hit(&keyspace->policy, found, now);
}

enum tier_result tier_lookup(struct tier *tier, const struct tier_query *query, uint64_t now,
                             struct tier_hit *hit)
{
    struct keyspace *keyspace = &tier->keyspace;
    struct holding found;
    enum tier_result result = find(keyspace, query, now, &found, hit);
    if (result == TIER_HIT)
        note_hit(keyspace, found, now);
    if (result == TIER_HIT || query->is_probe)
        return result;
    if (result == TIER_EXPIRED)
        keyspace_drop_key(keyspace, found.key, DROP_EXPIRED);
    else if (result == TIER_TOO_OLD)
        keyspace_drop_reply(keyspace, found, DROP_TOO_OLD);
    policy_note_miss(&keyspace->policy, query);
    return result;
}

enum tier_result tier_peek(const struct tier *tier, const struct tier_query *query, uint64_t now,
                           struct tier_hit *hit, struct tier_note *note)
{
    struct holding found;
    enum tier_result result = find(&tier->keyspace, query, now, &found, hit);
    note->worth = NOTE_NEEDLESS;
    if (result == TIER_HIT &&
        (!found.key->was_hit || entry_idle(found.reply, now) >= NOTE_INTERVAL))
        *note = (struct tier_note){found.key->was_hit ? NOTE_USEFUL : NOTE_URGENT, found.key,
                                   found.reply, query->hash,
                                   found.key->is_family ? hash_bytes(query->arguments) : 0};
    return result;
}

static struct entry *find_in_chain(struct entry *entry, const void *wanted)
{
    while (entry && entry != wanted)
        entry = entry->next;
    return entry;
}

void tier_apply_note(struct tier *tier, const struct tier_note *note, uint64_t now)
{
    struct entry *key = find_in_chain(table_chain(&tier->keyspace.keys, note->key_hash), note->key);
    struct entry *reply = key;
    if (key && key->is_family)
        reply = find_in_chain(table_chain(&family_of(key)->variants, note->arguments_hash),
                              note->reply);
    if (reply)
        note_hit(&tier->keyspace, (struct holding){key, reply}, now);
}

static inline void prefetch_entry(const struct entry *entry)
{
    for (size_t offset = 0; entry && offset < PREFETCH_BYTES; offset += CACHE_LINE)
        __builtin_prefetch((const char *)entry + offset);
}

void tier_prefetch(const struct tier *tier, const uint64_t *hashes, size_t count)
{
    const struct keyspace *keyspace = &tier->keyspace;
    const struct ghosts *ghosts = &keyspace->policy.adaptive.ghosts;
    /* In a full tier many will miss, and then the policy is asked about them. */
    for (size_t i = 0; tier->full && ghosts->buckets.length && i < count; i++) {
        __builtin_prefetch(ghosts_bucket(ghosts, hashes[i]), 1);
        churn_prefetch(&keyspace->churn, hashes[i]);
    }
    for (size_t i = 0; i < count; i++)
        prefetch_entry(table_chain(&keyspace->keys, hashes[i]));
    /* By now the first have arrived, and say where else their lookups will go. */
    for (size_t i = 0; count > 2 && i < count; i++) {
        const struct entry *entry = table_chain(&keyspace->keys, hashes[i]);
        if (!entry)
            churn_prefetch(&keyspace->churn, hashes[i]);
        else if (entry->tag != table_tag(hashes[i]))
            prefetch_entry(entry->next);
        else if (entry->is_family)
            prefetch_entry(family_of(entry)->only);
    }
    /* GCC drops the calls of a function that does nothing but prefetch. */
    atomic_signal_fence(memory_order_seq_cst);
}

static bool can_name(const struct keyspace *keyspace, const struct tier_query *query)
{
    return scopes_is_open(&keyspace->scopes, query->scope) && query->key.length <= ENTRY_MAX_NAME &&
           query->arguments.length <= ENTRY_MAX_NAME;
}

static size_t least_size(const struct tier_query *query)
{
    return sizeof(struct entry) + query->key.length + query->arguments.length;
}

static bool has_room_for(const struct keyspace *keyspace, size_t size)
{
    return keyspace_memory(keyspace) + size <= limit_of(keyspace->settings.maxmemory) &&
           keyspace->keys.count < limit_of(keyspace->settings.max_keys);
}

bool tier_wants(struct tier *tier, const struct tier_query *query, uint64_t now)
{
    struct keyspace *keyspace = &tier->keyspace;
    if (!can_name(keyspace, query))
        return false;
    if (keyspace->settings.policy != POLICY_ADAPTIVE) {
        size_t size = least_size(query);
        return eviction_has_candidates(keyspace) || expires_any_due(&keyspace->expires, now) ||
               keyspace->scopes.dead_keys || reclaim_is_pending(&keyspace->reclaim) ||
               has_room_for(keyspace, size > tier->room_needed ? size : tier->room_needed);
    }
    if (!churn_allows_fill(&keyspace->churn, query->hash))
        return false;
    if (tier->full && !is_near_limit(keyspace, 32))
        tier->full = false;
    bool clearing = keyspace->scopes.dead_keys > keyspace->keys.count / 32;
    return !tier->full || clearing || policy_wants(&keyspace->policy, query);
}

static void allocate_churn(struct keyspace *keyspace)
{
    const struct tier_settings *settings = &keyspace->settings;
    churn_allocate(&keyspace->churn, (settings->maxmemory + settings->parts - 1) / settings->parts);
}

/* The adaptive policy's tables come into being as they are needed. */
static void prepare_policy(struct keyspace *keyspace)
{
    const struct tier_settings *settings = &keyspace->settings;
    if (settings->policy != POLICY_ADAPTIVE)
        return;
    if (!keyspace->churn.slots)
        allocate_churn(keyspace);
    if (settings->max_keys || settings->maxmemory >= 2 * sizeof(struct forecast))
        adaptive_prepare(&keyspace->policy.adaptive, keyspace_replies(keyspace),
                         is_near_limit(keyspace, 8));
}

static bool can_store(const struct keyspace *keyspace, const struct tier_query *query,
                      struct slice reply)
{
    size_t tables = keyspace->fixed_memory + keyspace->scopes.memory + keyspace->churn.memory +
                    keyspace->policy.adaptive.forecast_memory;
    return can_name(keyspace, query) && reply.length <= ENTRY_MAX_REPLY &&
           expires_count(&keyspace->expires) < ENTRY_MAX_POSITION - 1 &&
           tables + least_size(query) + reply.length <= limit_of(keyspace->settings.maxmemory);
}

/* An age counts from the start of a tick, which a very short max_age may already have passed. */
static bool outlives_now(const struct tier_settings *settings, uint64_t deadline, uint64_t now)
{
    return now < deadline && (!settings->max_age || now % ENTRY_TICK < settings->max_age);
}

static size_t larger(size_t left, size_t right)
{
    return left > right ? left : right;
}

bool tier_store(struct tier *tier, const struct tier_query *query, struct slice reply,
                uint64_t deadline, uint64_t now)
{
    struct keyspace *keyspace = &tier->keyspace;
    const struct tier_settings *settings = &keyspace->settings;
    if (!outlives_now(settings, deadline, now) || !can_store(keyspace, query, reply))
        return false;

    /* While a lowered limit is being worked off, it is enough not to grow. */
    size_t before = keyspace_memory(keyspace);
    struct eviction_goal goal = {
        .memory = larger(limit_of(settings->maxmemory), before),
        .keys = larger(limit_of(settings->max_keys), keyspace->keys.count),
        .time_limit = larger(eviction_time_limit(settings->eviction_tenacity), STORE_TIME),
    };
    prepare_policy(keyspace);
    goal.spared = keyspace_add(keyspace, query, reply, deadline, now);
    tier->room_needed = 0;
    if (!is_over_limit(keyspace))
        return true;

    size_t after = keyspace_memory(keyspace);
    tier->full = true;
    enum eviction_result result = eviction_run(keyspace, &tier->sweep, &goal, now);
    if (result == EVICTION_DONE)
        return true;
    /* One large reply that did not fit says little about the next. */
    size_t growth = after > before ? after - before : 0;
    tier->room_needed = growth < 2 * (size_t)ARRAY_PAGE ? growth : 0;
    if (result == EVICTION_OUT_OF_TIME && growth < settings->maxmemory)
        tier->room_owed = growth;
    keyspace_undo_add(keyspace, goal.spared, goal.memory);
    track_excess(tier);
    return false;
}

void tier_note_wasted_fill(struct tier *tier, uint64_t hash)
{
    struct keyspace *keyspace = &tier->keyspace;
    if (keyspace->settings.policy == POLICY_ADAPTIVE && !keyspace->churn.slots &&
        !is_near_limit(keyspace, 8))
        allocate_churn(keyspace);
    churn_note_waste(&keyspace->churn, hash);
}

enum tier_forgotten tier_forget(struct tier *tier, uint64_t hash)
{
    struct keyspace *keyspace = &tier->keyspace;
    bool found = false;
    bool was_hit = false;
    for (struct entry *next, *key = table_chain(&keyspace->keys, hash); key; key = next) {
        next = key->next;
        if (key->tag != table_tag(hash) || hash_bytes(entry_name(key)) != hash)
            continue;
        if (!keyspace_is_dead(keyspace, key)) {
            found = true;
            was_hit |= key->was_hit;
        }
        keyspace_drop_key(keyspace, key, DROP_UNWANTED);
    }
    if (found)
        judge_fill(keyspace, hash, was_hit);
    else
        churn_note_write(&keyspace->churn, hash);
    return !found ? FORGOT_NOTHING : was_hit ? FORGOT_USED : FORGOT_UNUSED;
}

void tier_set_memory_elsewhere(struct tier *tier, size_t bytes)
{
    tier->keyspace.memory_elsewhere = bytes;
}

size_t tier_memory(const struct tier *tier)
{
    return keyspace_memory(&tier->keyspace) - tier->keyspace.memory_elsewhere;
}

bool tier_can_shrink(const struct tier *tier)
{
    const struct keyspace *keyspace = &tier->keyspace;
    return eviction_has_candidates(keyspace) || keyspace->scopes.dead_keys ||
           reclaim_is_pending(&keyspace->reclaim);
}

void tier_shrink(struct tier *tier, size_t bytes, uint64_t now)
{
    size_t memory = keyspace_memory(&tier->keyspace);
    struct eviction_goal goal = {
        .memory = memory > bytes ? memory - bytes : 0, .keys = SIZE_MAX, .time_limit = STORE_TIME};
    eviction_run(&tier->keyspace, &tier->sweep, &goal, now);
    tier->full = true;
}

void tier_sweep(struct tier *tier, unsigned hz)
{
    struct keyspace *keyspace = &tier->keyspace;
    track_excess(tier);
    sweep_start_cycle(&tier->sweep, keyspace, hz);
    if (keyspace->keys.count == 0)
        adaptive_clear(&keyspace->policy.adaptive, &keyspace->reclaim);
}

static void dispose_slice(struct tier *tier)
{
    struct reclaim *reclaim = &tier->keyspace.reclaim;
    uint64_t start = tier->sweep.clock();
    do {
        for (int i = 0; i < RECLAIM_STEPS; i++)
            reclaim_step(reclaim);
    } while (reclaim_is_pending(reclaim) && tier->sweep.clock() - start < RECLAIM_TIME);
}

/* True if there is more to evict. */
static bool evict_slice(struct tier *tier)
{
    const struct tier_settings *settings = &tier->keyspace.settings;
    struct eviction_goal goal = {
        .memory = limit_of(settings->maxmemory) - tier->room_owed,
        .keys = limit_of(settings->max_keys),
        .time_limit = eviction_time_limit(settings->eviction_tenacity),
    };
    enum eviction_result result =
        eviction_run(&tier->keyspace, &tier->sweep, &goal, tier->sweep.clock());
    tier->full = true;
    if (result != EVICTION_OUT_OF_TIME)
        tier->room_owed = 0;
    track_excess(tier);
    return result == EVICTION_OUT_OF_TIME;
}

bool tier_work(struct tier *tier)
{
    struct keyspace *keyspace = &tier->keyspace;
    sweep_continue(&tier->sweep, keyspace);
    if (reclaim_is_pending(&keyspace->reclaim))
        dispose_slice(tier);
    bool evicting = (tier->over_since != NEVER || tier->room_owed) && evict_slice(tier);
    return evicting || reclaim_is_pending(&keyspace->reclaim) ||
           sweep_is_pending(&tier->sweep, keyspace);
}

bool tier_has_work(const struct tier *tier)
{
    return tier->over_since != NEVER || tier->room_owed || tier->sweep.expiring ||
           reclaim_is_pending(&tier->keyspace.reclaim) ||
           sweep_is_pending(&tier->sweep, &tier->keyspace);
}

size_t tier_purge(struct tier *tier, struct slice pattern, uint64_t *cursor)
{
    struct keyspace *keyspace = &tier->keyspace;
    size_t dropped = 0;
    size_t buckets = 0;
    do {
        for (struct entry *next, *key = table_scan(&keyspace->keys, cursor); key; key = next) {
            next = key->next;
            if (glob_match(pattern, entry_name(key))) {
                dropped += !keyspace_is_dead(keyspace, key);
                keyspace_drop_key(keyspace, key, DROP_UNWANTED);
            }
        }
    } while (*cursor && ++buckets < PURGE_BUCKETS);
    return dropped;
}

bool tier_inspect(const struct tier *tier, struct slice key, uint64_t now,
                  struct tier_key_report *report)
{
    return inspection_key(&tier->keyspace, key, now, report);
}

size_t tier_count_keys(const struct tier *tier, uint16_t scope)
{
    const struct scopes *scopes = &tier->keyspace.scopes;
    return scopes_is_open(scopes, scope) ? scopes->items[scope].keys : 0;
}

struct tier_statistics tier_statistics(const struct tier *tier)
{
    uint64_t now = tier->sweep.clock();
    struct tier_statistics statistics = inspection_statistics(&tier->keyspace, now);
    if (tier->over_since != NEVER)
        statistics.eviction_exceeded_time += now - tier->over_since;
    return statistics;
}

void tier_reset_statistics(struct tier *tier)
{
    tier->keyspace.counters = (struct tier_statistics){0};
    if (tier->over_since != NEVER)
        tier->over_since = tier->sweep.clock();
}
