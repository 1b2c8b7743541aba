#include "hearth/proxy/pool/scope.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/pool/touch.h"
#include "hearth/upstream/control.h"

/* An identity without clients keeps its links and replies for a while, for the next to come. */
#define IDENTITY_LINGER (600 * SECOND)
enum {
    LINGERING_LINKS = 64,
    LONGEST_LINGERING_PASSWORD = 16 * 1024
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

bool scope_open(struct scope *scope)
{
    if (scope->number != TIER_NO_SCOPE || scope->rights.fills_denied)
        return scope->number != TIER_NO_SCOPE;
    const struct feed *feed = &scope->node->feed;
    shared_link_track(
        scope, feed->setup.mode == FEED_TRACKING ? link_server_info(feed->link)->client_id : 0);
    scope->number = tier_open_scope(scope->proxy->cache.tier);
    if (scope->number != TIER_NO_SCOPE)
        rights_ask(scope);
    return scope->number != TIER_NO_SCOPE;
}

size_t scope_close(struct scope *scope)
{
    if (scope->node->feed.link)
        control_cancel(scope->node->feed.link, scope);
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        control_cancel(shared->link, &scope->rights);
    size_t dropped = 0;
    if (scope->number != TIER_NO_SCOPE)
        dropped = cache_close_scope(&scope->proxy->cache, scope->number);
    scope->number = TIER_NO_SCOPE;
    scope->rights = (struct rights){0};
    return dropped;
}

bool scope_can_fill(const struct scope *scope)
{
    return !scope->tracker || scope->tracker == scope->current;
}

/* Registrations die unannounced with their link, so it too must be proved alive. */
static uint64_t proved_at(const struct scope *scope)
{
    return scope->tracker ? link_proved_at(scope->tracker->link) : NEVER;
}

bool scope_is_leased(const struct scope *scope, uint64_t now)
{
    uint64_t proof = proved_at(scope);
    return proof >= now || now - proof < scope->proxy->config->max_staleness;
}

bool scope_is_fenced(const struct scope *scope, uint64_t time)
{
    return scope->node->feed.fenced_at >= time && proved_at(scope) >= time;
}

void scope_request_fence(struct scope *scope, uint64_t time)
{
    if (scope->node->feed.fenced_at < time)
        feed_request_fence(&scope->node->feed, time);
    if (proved_at(scope) < time)
        shared_link_ping(scope->tracker);
}

static void destroy(struct scope *scope)
{
    scope->proxy->counters.dropped_flushed += scope_close(scope);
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

size_t scopes_forget(struct proxy *proxy, const struct node *node)
{
    size_t dropped = 0;
    LIST_EACH(identity, &proxy->pool.identities, struct identity, place)
        LIST_EACH(scope, &identity->scopes, struct scope, place)
            if (!node || scope->node == node)
                dropped += scope_close(scope);
    return dropped;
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
            (lingering > LINGERING_LINKS || now > identity->released_at + IDENTITY_LINGER ||
             identity->password.length > LONGEST_LINGERING_PASSWORD)) {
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
    if (scope->doubted && scope->profile.identity->holders > 0)
        shared_link_current(scope);
    else if (list_is_empty(&scope->links))
        destroy(scope);
    else if (scope->number != TIER_NO_SCOPE && proved_at(scope) < now - interval / 2)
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
