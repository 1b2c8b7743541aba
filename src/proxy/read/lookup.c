#include "hearth/proxy/read/lookup.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/join.h"
#include "hearth/proxy/read/mget.h"
#include "hearth/proxy/read/observe.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/read/verify.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"

#define SCAN_TIME SECOND

/* A fill that was sent late enough needs nothing else to vouch for it. */
static bool may_join(const struct job *job, const struct scope *scope, const struct fill *fill)
{
    const struct client *client = job->client;
    const struct proxy *proxy = client->proxy;
    return freshness_is_assured(client, scope, job->slot) ||
           (fill->sent_at >= client->life.fence_after &&
            freshness_is_in_order(client, scope, job->slot) &&
            proxy->now < fill->sent_at + proxy->config->max_staleness);
}

/* Unlocks the key's part. */
static enum progress join(struct job *job, struct scope *scope, struct fill *fill)
{
    struct client *client = job->client;
    bool joins = may_join(job, scope, fill);
    if (joins)
        join_fill(job, fill);
    entries_unlock(client->proxy->cache);
    if (!joins)
        return freshness_check(job, scope, job->slot, client->life.fence_after);
    binding_note_link(client, shared_link_current(scope)->link, false);
    thrift_note_hit(scope, job_argument(job, job->key_at), 0);
    thrift_note_batch(scope);
    job->reason = NULL; /* counted when it is known whether the fill serves it */
    return PROGRESS_DONE;
}

/* With the key's part locked. A reply that is there but not allowed yet is fetched once, to see if
 * it is. */
static struct fetch *start_fetch(const struct job *job, struct scope *scope,
                                 const struct tier_query *query, enum tier_result result)
{
    bool unknown_ttls = job->command->role != ROLE_PLAIN && scope->stored->rights.fields_denied;
    if (job->privately || unknown_ttls || !scope_can_fill(scope) ||
        (result != TIER_HIT && !thrift_allows_fill(job, scope, query)))
        return NULL;
    struct fetch *fetch = fetch_create(job, scope, 1);
    fetch_add_key(fetch, job, *query, job->key_at);
    return fetch;
}

/* True for a hit that the user may have. Otherwise the key's part is left locked. */
static bool find_or_lock(struct scope *scope, struct tier_query *query, struct tier_hit *hit,
                         enum tier_result *result)
{
    struct proxy *proxy = scope->proxy;
    *result = entries_find_or_lock(proxy->cache, scope->stored, query, proxy->now, hit);
    if (*result != TIER_HIT)
        return false;
    if (query->command != TIER_PLAIN_GET || rights_allow_get_hit(&scope->stored->rights))
        return true;
    entries_lock(proxy->cache, scope->stored, query);
    return false;
}

/* Unlocks the key's part. */
static enum progress serve_miss(struct job *job, struct scope *scope,
                                const struct tier_query *query, enum tier_result result)
{
    struct client *client = job->client;
    struct cache_access *cache = client->proxy->cache;
    struct fill *fill = entries_find_fill(cache, query);
    if (fill && fill->joinable)
        return join(job, scope, fill);
    fetch_note_miss(job, result);
    job->node = scope->node;
    client->read.miss_counted = !route_decide(job);
    /* A read that waits for its registration could not keep its place in a pipeline. */
    bool is_in_order = !scope_registers_apart(scope) || !client->queue.oldest;
    struct fetch *fetch =
        !client->read.miss_counted && is_in_order ? start_fetch(job, scope, query, result) : NULL;
    entries_unlock(cache);
    if (client->read.miss_counted)
        return PROGRESS_WAIT;
    fetch_send(fetch, job, scope, forward_prepare(job));
    return PROGRESS_DONE;
}

static enum progress serve_one(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    struct slice key = job_argument(job, job->key_at);
    struct scope *scope = freshness_find_scope(job, key, job->slot);
    if (!scope || freshness_rules_out(scope, job->command))
        return PROGRESS_FORWARD;
    if (request_is_writing(client, job->hash)) {
        job->reason = &proxy->counters.bypass_order;
        return PROGRESS_FORWARD;
    }
    struct tier_query query = {
        .hash = job->hash, .key = key, .is_probe = client->read.miss_counted};
    fetch_complete_query(&query, job->command, job->request->bytes);
    struct tier_hit hit;
    enum tier_result result;
    if (!find_or_lock(scope, &query, &hit, &result))
        return serve_miss(job, scope, &query, result);
    enum progress progress = freshness_check(job, scope, job->slot, client->life.fence_after);
    if (progress != PROGRESS_DONE)
        return progress;
    request_answer(client, hit.reply);
    job->reason = &proxy->counters.keyspace_hits;
    touch_note_hit(scope, key);
    thrift_note_hit(scope, key, hit.reply.length);
    thrift_note_batch(scope);
    if (verify_is_due(proxy))
        verify_read(scope, job->command, job->request->bytes, query);
    return PROGRESS_DONE;
}

bool lookup_is_cacheable(const struct command *command, const struct resp_request *request)
{
    const struct command_keys *keys = &command->keys;
    if (!(command->flags & COMMAND_CACHED) || !command_arity_fits(command, request->count) ||
        request->count <= (size_t)keys->first)
        return false;
    if (keys->more == MORE_COUNTED)
        return slice_equal(request->arguments[keys->count_at], SLICE("1"));
    return command->role == ROLE_MGET || keys->last == keys->first || request->count == 2;
}

enum progress lookup_conclude(struct job *job, enum progress progress)
{
    struct client *client = job->client;
    if (job->awaits_fence && !client->read.awaits_fence)
        client->proxy->counters.fence_waits++;
    client->read.awaits_fence |= job->awaits_fence;
    return job->awaits_feed ? PROGRESS_WAIT : progress;
}

enum progress lookup_serve(struct job *job)
{
    if (!lookup_is_cacheable(job->command, job->request))
        return PROGRESS_FORWARD;
    return lookup_conclude(job, job->command->role == ROLE_MGET ? mget_serve(job) : serve_one(job));
}

static struct fetch *begin_fill_of_one(struct job *job, struct scope **found)
{
    struct scope *scope = *found =
        freshness_find_scope(job, job_argument(job, job->key_at), job->slot);
    struct tier_query query = fetch_query(job);
    struct tier_hit hit;
    enum tier_result result;
    if (!scope || scope->node != job->node || freshness_rules_out(scope, job->command) ||
        scope_registers_apart(scope) || find_or_lock(scope, &query, &hit, &result))
        return NULL;
    struct cache_access *cache = scope->proxy->cache;
    struct fetch *fetch =
        entries_find_fill(cache, &query) ? NULL : start_fetch(job, scope, &query, result);
    entries_unlock(cache);
    return fetch;
}

struct fetch *lookup_begin_fill(struct job *job)
{
    struct scope *scope;
    struct fetch *fetch = job->command->role == ROLE_MGET ? mget_begin_fill(job, false, &scope)
                                                          : begin_fill_of_one(job, &scope);
    if (fetch)
        fetch_ask(fetch, scope);
    return fetch;
}

void lookup_send(const struct job *job, struct request *request)
{
    if (job->command->role == ROLE_MGET)
        mget_send(job, request);
    else if (job->observer && job->observer->node == job->node && !job->privately)
        observe_send(job, job->observer, request);
    else
        forward_send(job, request);
}

void lookup_note_scan(struct client *client)
{
    client->read.scanning_until = client->proxy->now + SCAN_TIME;
}

void lookup_move_on(struct client *client)
{
    client->read.awaits_fence = client->read.miss_counted = false;
}
