#include "hearth/proxy/read/freshness.h"

#include "hearth/base/assert.h"
#include "hearth/base/glob.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/upstream/quirks.h"

static bool matches_any(const struct config_patterns *patterns, struct slice key)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (glob_match(slice_of(patterns->items[i]), key))
            return true;
    return false;
}

bool freshness_is_for_caching(const struct proxy *proxy, struct slice key)
{
    return proxy->caches_all_keys || (matches_any(&proxy->config->cache_keys, key) &&
                                      !matches_any(&proxy->config->no_cache_keys, key));
}

static struct scope *bypass(struct job *job, uint64_t *counter)
{
    job->reason = counter;
    return NULL;
}

static struct scope *observe(struct job *job, struct scope *scope)
{
    job->observer = scope->node->feed->pauses_observing ? NULL : scope;
    return bypass(job, &scope->proxy->counters.bypass_aside);
}

struct scope *freshness_find_scope(struct job *job, struct slice key, int slot)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    struct proxy_counters *counters = &proxy->counters;
    ASSERT(client->life.state == CLIENT_READY || !client_is_active(client));
    if (!freshness_is_for_caching(proxy, key))
        return bypass(job, &counters->bypass_pattern);
    if (client_is_private(client))
        return bypass(job, &counters->bypass_state);
    struct node *node = topology_node(&proxy->topology, slot);
    if (!node)
        return bypass(job, &counters->bypass_no_feed);
    struct scope *scope = scope_get(proxy, node, &client->session.profile);
    switch (scope_open(scope)) {
    case SCOPE_OPEN:
        break;
    case SCOPE_ASIDE:
        return observe(job, scope);
    case SCOPE_OFF:
        return bypass(job, &counters->bypass_aside);
    case SCOPE_RESTING:
        job->awaits_feed = true;
        client_await_upstream(client);
        feed_state_signal(node->feed, &node->feed->waking_wanted);
        return bypass(job, &counters->bypass_lease);
    case SCOPE_NO_LEASE:
        return bypass(job, &counters->bypass_lease);
    case SCOPE_NO_FEED:
        return bypass(job, &counters->bypass_no_feed);
    }
    if (slot != NO_SLOT && !node_slot_is_settled(node, slot))
        return bypass(job, &counters->bypass_migrating);
    return coverage_has(&scope->coverage, key) ? scope : observe(job, scope);
}

bool freshness_rules_out(const struct scope *scope, const struct command *command)
{
    if (command->role == ROLE_MGET)
        return scope->stored->rights.mixing == PERMISSION_DENIED;
    return quirks_rule_out(scope->node->feed->quirks, scope->feed.mode == FEED_KEYSPACE, command);
}

/* A write on the scope's own link names its keys. Any other request may be what a read must see. */
bool freshness_is_in_order(const struct client *client, const struct scope *scope, int slot)
{
    const struct proxy *proxy = client->proxy;
    if (!client->queue.oldest)
        return true;
    return !client->binding.on_private && !client->queue.holds[HOLD_HITS] &&
           proxy->config->consistency != CONSISTENCY_STRICT &&
           proxy->routing->may_overlap(client, shared_link_peek(scope), slot, false);
}

/* The counter for why the client may not have what the scope holds, or NULL if it may. */
static uint64_t *find_obstacle(const struct client *client, const struct scope *scope, int slot)
{
    struct proxy *proxy = client->proxy;
    if (!freshness_is_in_order(client, scope, slot))
        return &proxy->counters.bypass_order;
    return scope_is_proved(scope) ? NULL : &proxy->counters.bypass_lease;
}

enum progress freshness_check(struct job *job, struct scope *scope, int slot, uint64_t fence_after)
{
    uint64_t *obstacle = find_obstacle(job->client, scope, slot);
    if (obstacle) {
        job->reason = obstacle;
        return PROGRESS_FORWARD;
    }
    if (scope_is_fenced(scope, fence_after))
        return PROGRESS_DONE;
    if (scope->tracker && link_is_congested(scope->tracker->link, scope->proxy->now)) {
        job->reason = &scope->proxy->counters.bypass_lease;
        return PROGRESS_FORWARD;
    }
    client_await_upstream(job->client);
    scope_request_fence(scope, fence_after);
    job->awaits_fence = true;
    return PROGRESS_WAIT;
}

bool freshness_is_assured(const struct client *client, const struct scope *scope, int slot)
{
    return !find_obstacle(client, scope, slot) && scope_is_fenced(scope, client->life.fence_after);
}

struct scope *freshness_clear_scope(struct client *client, struct node *node)
{
    struct proxy *proxy = client->proxy;
    if (!node || client_is_private(client))
        return NULL;
    struct scope *scope = scope_get(proxy, node, &client->session.profile);
    return scope_open(scope) == SCOPE_OPEN && scope_is_proved(scope) &&
                   scope_is_fenced(scope, client->life.fence_after) &&
                   (proxy->routing->has_slots || freshness_is_in_order(client, scope, NO_SLOT))
               ? scope
               : NULL;
}

bool freshness_clears_slot(const struct client *client, const struct scope *scope, int slot)
{
    return node_slot_is_settled(scope->node, slot) && freshness_is_in_order(client, scope, slot);
}
