#include "hearth/proxy/cache/scopes.h"

static bool has_name(const struct cache_scope *scope, const struct cache_scope_name *name)
{
    return scope->name.source == name->source && scope->name.epoch == name->epoch &&
           scope->name.is_observed == name->is_observed &&
           memcmp(scope->name.profile, name->profile, sizeof name->profile) == 0;
}

static struct cache_scope *create(struct cache *cache, const struct cache_scope_name *name)
{
    struct cache_scope *scope =
        memory_zeroed(1, sizeof *scope + cache->access_count * sizeof *scope->proved_at);
    scope->name = *name;
    for (size_t i = 0; i < cache->access_count; i++)
        scope->proved_at[i] = NEVER;
    list_append(&cache->scopes, &scope->place);
    return scope;
}

struct cache_scope *cache_scope_get(struct cache *cache, const struct cache_scope_name *name)
{
    struct cache_scope *found = NULL;
    pthread_mutex_lock(&cache->scopes_lock);
    LIST_EACH(scope, &cache->scopes, struct cache_scope, place)
        found = has_name(scope, name) ? scope : found;
    if (!found)
        found = create(cache, name);
    found->holders++;
    pthread_mutex_unlock(&cache->scopes_lock);
    return found;
}

void cache_scope_hold(struct cache *cache, struct cache_scope *scope)
{
    pthread_mutex_lock(&cache->scopes_lock);
    scope->holders++;
    pthread_mutex_unlock(&cache->scopes_lock);
}

static size_t close_locked(struct cache_access *access, struct cache_scope *scope)
{
    if (atomic_exchange(&scope->closed, true))
        return 0;
    list_remove(&scope->place);
    size_t dropped = 0;
    for (size_t i = 0; i < access->cache->part_count; i++) {
        struct cache_part *part = parts_lock(access, i);
        if (scope->numbers[i] != TIER_NO_SCOPE) {
            fills_kill_scope(&part->fills, scope->numbers[i]);
            dropped += tier_close_scope(part->tier, scope->numbers[i]);
        }
        scope->numbers[i] = TIER_NO_SCOPE;
        parts_unlock(access);
    }
    return dropped;
}

size_t cache_scope_release(struct cache_access *access, struct cache_scope *scope)
{
    size_t dropped = 0;
    pthread_mutex_lock(&access->cache->scopes_lock);
    if (--scope->holders == 0) {
        dropped = close_locked(access, scope);
        free(scope);
    }
    pthread_mutex_unlock(&access->cache->scopes_lock);
    return dropped;
}

size_t cache_scope_close(struct cache_access *access, struct cache_scope *scope)
{
    pthread_mutex_lock(&access->cache->scopes_lock);
    size_t dropped = close_locked(access, scope);
    pthread_mutex_unlock(&access->cache->scopes_lock);
    return dropped;
}

size_t cache_scope_close_unmixed(struct cache_access *access, struct cache_scope *scope)
{
    pthread_mutex_lock(&access->cache->scopes_lock);
    if (!scope->closed)
        create(access->cache, &scope->name)->rights.mixing = PERMISSION_DENIED;
    size_t dropped = close_locked(access, scope);
    pthread_mutex_unlock(&access->cache->scopes_lock);
    return dropped;
}

size_t cache_scopes_close(struct cache_access *access, const void *source)
{
    size_t dropped = 0;
    pthread_mutex_lock(&access->cache->scopes_lock);
    LIST_EACH(scope, &access->cache->scopes, struct cache_scope, place) {
        if (source && scope->name.source != source)
            continue;
        dropped += close_locked(access, scope);
        if (scope->holders == 0)
            free(scope);
    }
    pthread_mutex_unlock(&access->cache->scopes_lock);
    return dropped;
}
