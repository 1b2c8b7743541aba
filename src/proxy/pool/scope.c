#include "hearth/proxy/pool/scope.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/pool/touch.h"

/* An identity without clients keeps its links and replies for a while, for the next to come. */
#define IDENTITY_LINGER (600 * SECOND)
enum {
    LINGERING_LINKS = 64
};

struct scope *scope_get(struct proxy *proxy, struct node *node, const struct profile *profile)
{
    LIST_EACH(scope, &profile->identity->scopes, struct scope, place)
        if (scope->node == node && profile_equal(&scope->profile, profile))
            return scope;
    struct scope *scope = memory_allocate(sizeof *scope);
    *scope = (struct scope){.node = node, .profile = *profile, .proxy = proxy};
    list_init(&scope->links);
    list_append(&profile->identity->scopes, &scope->place);
    return scope;
}

static _Atomic uint64_t *own_proof(const struct scope *scope)
{
    return &scope->stored->proved_at[scope->proxy->cache->index];
}

/* Nobody will vouch for the keys that this worker's link has registered. */
static void let_go(struct scope *scope)
{
    if (!scope->stored)
        return;
    if (*own_proof(scope) != NEVER)
        scope_close(scope);
    scope->proxy->counters.dropped_flushed +=
        cache_scope_release(scope->proxy->cache, scope->stored);
    scope->stored = NULL;
    scope->redirects = PERMISSION_UNKNOWN;
}

static bool is_current(const struct scope *scope, const struct cache_scope *held)
{
    return held && !held->closed && held->name.source == scope->node->feed &&
           held->name.epoch == scope->feed.epoch;
}

static struct cache_scope *find_current(const struct scope *scope, bool is_observed)
{
    struct cache_scope_name name = {
        .source = scope->node->feed, .epoch = scope->feed.epoch, .is_observed = is_observed};
    profile_digest(&scope->profile, name.profile);
    return cache_scope_get(scope->proxy->shared->cache, &name);
}

static void stop_observing(struct scope *scope)
{
    if (scope->observed)
        cache_scope_release(scope->proxy->cache, scope->observed);
    scope->observed = NULL;
}

struct cache_scope *scope_observed(struct scope *scope)
{
    if (!is_current(scope, scope->observed)) {
        stop_observing(scope);
        scope->observed = find_current(scope, true);
    }
    return scope->observed;
}

static void renew(struct scope *scope)
{
    let_go(scope);
    scope->coverage = feed_state_coverage(scope->node->feed);
    scope->proxy->pool.renewals += scope->viewed_at == scope->proxy->now;
    scope->stored = find_current(scope, false);
    /* The epoch may have ended since it was viewed, and the coverage be the next one's. */
    if (scope->node->feed->epoch != scope->feed.epoch)
        scope_close(scope);
    shared_link_current(scope);
    rights_ask(scope);
}

static uint64_t find_proof(const struct scope *scope)
{
    uint64_t oldest = NEVER;
    for (size_t i = 0; scope->feed.mode == FEED_TRACKING && i < scope->proxy->shared->worker_count;
         i++) {
        uint64_t proof = scope->stored->proved_at[i];
        if (i == scope->proxy->cache->index && scope->tracker &&
            link_proved_at(scope->tracker->link) > proof)
            proof = link_proved_at(scope->tracker->link);
        oldest = proof < oldest ? proof : oldest;
    }
    return oldest;
}

static enum scope_access take_view(struct scope *scope)
{
    const struct node *node = scope->node;
    const struct proxy *proxy = scope->proxy;
    if (!node->feed)
        return SCOPE_NO_FEED;
    scope->feed = feed_state_view(node->feed);
    if (proxy->config->cache_mode == CACHE_OFF)
        return SCOPE_OFF;
    if (proxy->config->cache_mode == CACHE_OBSERVE ||
        (scope->feed.is_set_up && scope->feed.mode == FEED_NONE))
        return SCOPE_ASIDE;
    if (scope->feed.mode == FEED_NONE || node->feed->location_serial != node->location_serial)
        return SCOPE_NO_FEED;
    if (!feed_view_is_leased(&scope->feed, proxy->now, proxy->config->max_staleness))
        return node->feed->is_resting ? SCOPE_RESTING : SCOPE_NO_LEASE;
    if (!is_current(scope, scope->stored))
        renew(scope);
    scope->proved_at = find_proof(scope);
    return SCOPE_OPEN;
}

enum scope_access scope_open(struct scope *scope)
{
    bool is_viewed =
        scope->viewed_at == scope->proxy->now && scope->stored && !scope->stored->closed;
    enum scope_access access = is_viewed ? SCOPE_OPEN : take_view(scope);
    scope->viewed_at = access == SCOPE_OPEN ? scope->proxy->now : 0;
    return access == SCOPE_OPEN && scope->stored->rights.fills_denied ? SCOPE_NO_FEED : access;
}

void scope_close(struct scope *scope)
{
    if (scope->stored)
        scope->proxy->counters.dropped_flushed +=
            cache_scope_close(scope->proxy->cache, scope->stored);
}

bool scope_can_fill(const struct scope *scope)
{
    const struct shared_link *tracker = scope->tracker;
    return (!scope->current || shared_link_is_watched(scope->current)) &&
           (scope->feed.mode != FEED_TRACKING || !tracker || tracker == scope->current ||
            tracker->is_companion);
}

/* What is registered from now on shows every earlier change by itself. */
void scope_prepare_fill(struct scope *scope)
{
    if (scope->feed.mode != FEED_TRACKING)
        return;
    if (*own_proof(scope) == NEVER)
        *own_proof(scope) = scope->proxy->now;
    shared_link_track(scope);
}

void scope_request_fence(struct scope *scope, uint64_t time)
{
    struct shared_state *shared = scope->proxy->shared;
    bool is_fenced = scope->node->feed->fenced_at >= time;
    if (!is_fenced)
        feed_state_request_fence(scope->node->feed, time);
    if (scope->proved_at < time)
        clock_raise(&scope->stored->proof_wanted, time);
    for (size_t i = 0; scope->proved_at < time && i < shared->worker_count; i++) {
        if (scope->stored->proved_at[i] < time) {
            wakeup_send(&shared->workers[i]->pool.prove);
            is_fenced = false;
        }
    }
    if (is_fenced)
        wakeup_send(&scope->proxy->progress);
}

static bool registers_keys(const struct scope *scope)
{
    return scope->tracker && scope->stored && !scope->stored->closed && *own_proof(scope) != NEVER;
}

void scope_prove(struct scope *scope)
{
    if (!registers_keys(scope))
        return;
    if (link_proved_at(scope->tracker->link) > *own_proof(scope)) {
        *own_proof(scope) = link_proved_at(scope->tracker->link);
        worker_announce_progress(scope->proxy->shared);
    }
    if (*own_proof(scope) < scope->stored->proof_wanted)
        shared_link_ping(scope->tracker);
}

static void prove_all(void *context)
{
    struct proxy *proxy = context;
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place)
        LIST_EACH(scope, &identity->scopes, struct scope, place)
            scope_prove(scope);
}

void scopes_start(struct proxy *proxy)
{
    list_init(&proxy->pool.identities);
    link_logins_start(proxy);
    wakeup_init(&proxy->pool.prove, proxy->loop, prove_all, proxy);
}

static void destroy(struct scope *scope)
{
    let_go(scope);
    stop_observing(scope);
    shared_links_release(scope);
    list_remove(&scope->place);
    buffer_free(&scope->touches);
    free(scope);
}

static void destroy_identity(struct identity *identity)
{
    LIST_EACH(scope, &identity->scopes, struct scope, place)
        destroy(scope);
    identity_free(identity);
}

void scopes_remove(struct proxy *proxy, const struct node *node)
{
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place) {
        LIST_EACH(scope, &identity->scopes, struct scope, place)
            if (!node || scope->node == node)
                destroy(scope);
        if (!node)
            identity_free(identity);
    }
}

/* How many links it may hold to any one node, or zero if it has clients. */
static size_t lingering_weight(const struct identity *identity)
{
    const struct node *node = NULL;
    size_t weight = 0;
    LIST_EACH(scope, &identity->scopes, struct scope, place) {
        node = node ? node : scope->node;
        weight += scope->node == node ? 1 : 0;
    }
    return identity->holders ? 0 : weight + (weight == 0);
}

void scopes_trim(struct proxy *proxy)
{
    uint64_t now = clock_now();
    size_t lingering = 0;
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place)
        lingering += lingering_weight(identity);
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place) {
        if (identity->holders == 0 &&
            (lingering > LINGERING_LINKS || now > identity->released_at + IDENTITY_LINGER)) {
            lingering -= lingering_weight(identity);
            destroy_identity(identity);
        }
    }
}

static void maintain(struct scope *scope, uint64_t now)
{
    uint64_t interval = scope->proxy->config->max_staleness / HEARTBEATS_PER_LEASE;
    touch_flush(scope);
    shared_links_expire(scope, now);
    scope_prove(scope);
    if (scope->doubted && scope->profile.identity->holders > 0)
        shared_link_current(scope);
    else if (list_is_empty(&scope->links))
        destroy(scope);
    else if (registers_keys(scope) && !scope->node->feed->is_resting &&
             *own_proof(scope) < now - interval / 2)
        shared_link_ping(scope->tracker);
}

void scopes_maintain(struct proxy *proxy)
{
    uint64_t now = clock_now();
    scopes_trim(proxy);
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place)
        LIST_EACH(scope, &identity->scopes, struct scope, place)
            maintain(scope, now);
}
