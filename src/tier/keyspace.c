#include "hearth/tier/keyspace.h"

#include "hearth/base/hash.h"

void keyspace_init(struct keyspace *keyspace, const struct tier_settings *settings, uint64_t seed)
{
    *keyspace = (struct keyspace){.settings = *settings};
    keyspace->policy.settings = &keyspace->settings;
    keyspace->policy.random.state = seed;
    keyspace->policy.adaptive.random.state = random_next(&keyspace->policy.random);
    list_init(&keyspace->large_families);
}

static void drop_tables(struct keyspace *keyspace, bool lazy)
{
    reclaim_add_table(&keyspace->reclaim, &keyspace->keys, keyspace->family_memory, lazy);
    reclaim_add_array(&keyspace->reclaim, &keyspace->expires.heap, sizeof(struct expiry));
    adaptive_clear(&keyspace->policy.adaptive, &keyspace->reclaim);
    churn_free(&keyspace->churn);
    list_init(&keyspace->large_families);
    keyspace->family_count = keyspace->variant_count = keyspace->family_memory = 0;
    keyspace->policy.pool_count = 0;
}

void keyspace_free(struct keyspace *keyspace)
{
    drop_tables(keyspace, false);
    reclaim_finish(&keyspace->reclaim);
    scopes_free(&keyspace->scopes);
}

size_t keyspace_memory(const struct keyspace *keyspace)
{
    return keyspace->memory_elsewhere + keyspace->fixed_memory + table_memory(&keyspace->keys) +
           keyspace->family_memory + keyspace->expires.heap.memory + keyspace->scopes.memory +
           keyspace->churn.memory + adaptive_memory(&keyspace->policy.adaptive) +
           keyspace->reclaim.memory;
}

struct entry *keyspace_find_variant(const struct entry *key, const struct tier_query *query)
{
    struct entry *only = family_of(key)->only;
    if (only)
        return only->kind == query->command && entry_is_named(only, query->arguments) ? only : NULL;
    return table_find(&family_of(key)->variants, hash_bytes(query->arguments), query->arguments,
                      query->command);
}

static bool is_lazy(const struct tier_settings *settings, enum drop_reason reason)
{
    if (reason == DROP_EXPIRED || reason == DROP_TOO_OLD)
        return settings->lazy_expire;
    return settings->lazy_eviction || (reason != DROP_EVICTED && settings->lazy_expire);
}

static void dispose(struct keyspace *keyspace, struct entry *entry, enum drop_reason reason)
{
    reclaim_add_entry(&keyspace->reclaim, entry, is_lazy(&keyspace->settings, reason));
}

static void count_drop(struct tier_statistics *counters, enum drop_reason reason)
{
    counters->expired_keys += reason == DROP_EXPIRED;
    counters->dropped_max_age += reason == DROP_TOO_OLD;
    counters->evicted_keys += reason == DROP_EVICTED;
}

void keyspace_drop_key(struct keyspace *keyspace, struct entry *key, enum drop_reason reason)
{
    uint64_t hash = hash_bytes(entry_name(key));
    if (!keyspace_is_dead(keyspace, key))
        count_drop(&keyspace->counters, reason);
    /* Its fill has paid, even if it is expiry or eviction that ends it and no write. */
    if (key->was_hit)
        churn_note_use(&keyspace->churn, hash);
    policy_note_removal(&keyspace->policy, (struct holding){key, key}, hash);
    scopes_remove_key(&keyspace->scopes, key->kind, key->position != 0);
    expires_set(&keyspace->expires, key, NEVER);
    table_remove(&keyspace->keys, key, hash);
    if (key->is_family) {
        struct family *family = family_of(key);
        list_remove(&family->large);
        keyspace->family_count--;
        keyspace->variant_count -= family->variants.count;
        keyspace->family_memory -= table_memory(&family->variants);
    }
    dispose(keyspace, key, reason);
}

static void remove_variant(struct keyspace *keyspace, struct holding holding,
                           enum drop_reason reason)
{
    struct family *family = family_of(holding.key);
    count_drop(&keyspace->counters, reason);
    policy_note_removal(&keyspace->policy, holding, hash_bytes(entry_name(holding.key)));
    keyspace->family_memory -= table_memory(&family->variants);
    table_remove(&family->variants, holding.reply, hash_bytes(entry_name(holding.reply)));
    keyspace->family_memory += table_memory(&family->variants);
    keyspace->variant_count--;
    family->only = NULL;
    if (!family_is_large(family))
        list_remove(&family->large);
    dispose(keyspace, holding.reply, reason);
}

bool keyspace_drop_reply(struct keyspace *keyspace, struct holding holding, enum drop_reason reason)
{
    if (!holding.key->is_family || family_of(holding.key)->variants.count == 1) {
        keyspace_drop_key(keyspace, holding.key, reason);
        return false;
    }
    remove_variant(keyspace, holding, reason);
    return true;
}

void keyspace_drop_if_all_dead(struct keyspace *keyspace)
{
    if (keyspace->scopes.live_keys || !keyspace->scopes.dead_keys)
        return;
    drop_tables(keyspace, is_lazy(&keyspace->settings, DROP_UNWANTED));
    scopes_remove_dead(&keyspace->scopes);
}

static void add_key(struct keyspace *keyspace, struct entry *key, const struct tier_query *query)
{
    table_insert(&keyspace->keys, key, query->hash);
    scopes_add_key(&keyspace->scopes, key->kind);
    keyspace->family_count += key->is_family;
}

static void add_variant(struct keyspace *keyspace, struct entry *key, struct entry *variant)
{
    struct family *family = family_of(key);
    keyspace->family_memory -= table_memory(&family->variants);
    table_insert(&family->variants, variant, hash_bytes(entry_name(variant)));
    keyspace->family_memory += table_memory(&family->variants);
    keyspace->variant_count++;
    family->only = family->variants.count == 1 ? variant : NULL;
    if (family->variants.count == FAMILY_LARGE)
        list_append(&keyspace->large_families, &family->large);
    if (variant->stored > key->stored)
        key->stored = variant->stored;
}

static void limit_deadline(struct keyspace *keyspace, struct entry *key, uint64_t deadline)
{
    if (deadline >= expires_deadline(&keyspace->expires, key))
        return;
    if (!key->position)
        scopes_add_deadline(&keyspace->scopes, key->kind);
    expires_set(&keyspace->expires, key, deadline);
}

/* If the key is held as a plain one, its reply becomes the first variant. */
static struct entry *start_family(struct keyspace *keyspace, struct entry *plain,
                                  const struct tier_query *query, uint64_t now)
{
    struct entry *key = family_create(query->key, query->scope, now);
    uint64_t deadline = NEVER;
    if (plain) {
        struct entry *variant =
            entry_create(SLICE(""), TIER_PLAIN_GET, entry_reply(plain), entry_stored(plain));
        variant->usage = plain->usage;
        variant->accessed = plain->accessed;
        add_variant(keyspace, key, variant);
        key->was_hit = plain->was_hit;
        deadline = expires_deadline(&keyspace->expires, plain);
        keyspace_drop_key(keyspace, plain, DROP_UNWANTED);
    }
    add_key(keyspace, key, query);
    limit_deadline(keyspace, key, deadline);
    return key;
}

/* Clears the way for a new reply. Returns the key, if it is still there to add to. */
static struct entry *drop_superseded(struct keyspace *keyspace, const struct tier_query *query,
                                     uint64_t now)
{
    struct entry *key = table_find(&keyspace->keys, query->hash, query->key, query->scope);
    if (!key)
        return NULL;
    if (expires_is_due(&keyspace->expires, key, now)) {
        keyspace_drop_key(keyspace, key, DROP_EXPIRED);
        return NULL;
    }
    struct entry *old = keyspace_is_plain(query) ? key : NULL;
    if (key->is_family)
        old = keyspace_find_variant(key, query);
    if (old && !keyspace_drop_reply(keyspace, (struct holding){key, old}, DROP_UNWANTED))
        return NULL;
    return key;
}

struct holding keyspace_add(struct keyspace *keyspace, const struct tier_query *query,
                            struct slice reply, uint64_t deadline, uint64_t now)
{
    struct holding added = {.key = drop_superseded(keyspace, query, now)};
    if (!added.key && keyspace_is_plain(query)) {
        added.key = added.reply = entry_create(query->key, query->scope, reply, now);
        add_key(keyspace, added.key, query);
    } else {
        if (!added.key || !added.key->is_family)
            added.key = start_family(keyspace, added.key, query, now);
        added.reply = entry_create(query->arguments, query->command, reply, now);
        added.key->accessed = added.reply->accessed;
        add_variant(keyspace, added.key, added.reply);
    }
    limit_deadline(keyspace, added.key, deadline);
    policy_note_store(&keyspace->policy, query, added.reply);
    return added;
}

void keyspace_undo_add(struct keyspace *keyspace, struct holding holding, size_t memory)
{
    if (!keyspace_drop_reply(keyspace, holding, DROP_UNWANTED)) {
        table_undo_growth(&keyspace->keys);
        return;
    }
    struct table *variants = &family_of(holding.key)->variants;
    keyspace->family_memory -= table_memory(variants);
    table_undo_growth(variants);
    keyspace->family_memory += table_memory(variants);
    if (keyspace_memory(keyspace) > memory)
        keyspace_drop_key(keyspace, holding.key, DROP_UNWANTED);
}

struct family *keyspace_next_large_family(struct keyspace *keyspace)
{
    if (list_is_empty(&keyspace->large_families))
        return NULL;
    struct list *first = keyspace->large_families.next;
    list_remove(first);
    list_append(&keyspace->large_families, first);
    return CONTAINER_OF(first, struct family, large);
}
