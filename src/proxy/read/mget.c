#include "hearth/proxy/read/mget.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/observe.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/read/verify.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/writer.h"

/* An MGET beyond either of these is forwarded, so that putting it together holds up nobody. */
#define LARGEST_ASSEMBLY (4 * MEBIBYTE)
enum {
    MOST_MGET_KEYS = 4096
};

static enum tier_result probe_element(struct scope *scope, struct tier_query query,
                                      struct tier_hit *hit)
{
    struct proxy *proxy = scope->proxy;
    enum tier_result result = entries_probe(proxy->cache, scope->stored, &query, proxy->now, hit);
    if (result != TIER_ABSENT)
        return result;
    query = fetch_mget_query(query.key, true);
    return entries_probe(proxy->cache, scope->stored, &query, proxy->now, hit);
}

/* DONE once the key's reply is in the assembly. */
static enum progress assemble_element(struct job *job, struct slice key, struct scope **scope)
{
    struct proxy *proxy = job->client->proxy;
    int slot = worker_slot_of(proxy, key);
    *scope = freshness_find_scope(job, key, slot);
    if (!*scope || (*scope)->stored->rights.mixing == PERMISSION_DENIED)
        return PROGRESS_FORWARD;
    struct tier_query query = fetch_mget_query(key, false);
    if (request_is_writing(job->client, query.hash)) {
        job->reason = &proxy->counters.bypass_order;
        return PROGRESS_FORWARD;
    }
    struct tier_hit hit;
    enum tier_result result = probe_element(*scope, query, &hit);
    if (result != TIER_HIT || !rights_allow_mget_hit(&(*scope)->stored->rights)) {
        fetch_note_miss(job, result);
        return PROGRESS_FORWARD;
    }
    if (buffer_length(&proxy->assembly) + hit.reply.length > LARGEST_ASSEMBLY)
        return PROGRESS_FORWARD;
    buffer_append(&proxy->assembly, hit.reply);
    /* One entry may show an atomic write whose other invalidations are still on their way. */
    uint64_t fence_after = job->client->life.fence_after;
    if (job->request->count > 2 && hit.stored_by > fence_after)
        fence_after = hit.stored_by;
    return freshness_check(job, *scope, slot, fence_after);
}

enum progress mget_serve(struct job *job)
{
    struct proxy *proxy = job->client->proxy;
    size_t keys = job->request->count - 1;
    struct scope *scope = NULL;
    enum progress progress = keys <= MOST_MGET_KEYS ? PROGRESS_DONE : PROGRESS_FORWARD;
    buffer_clear(&proxy->assembly);
    resp_write_array(&proxy->assembly, keys);
    /* Starting the sample anywhere gives every key of the list its turn to be touched. */
    size_t sampled = 1 + (size_t)random_below(&proxy->random, keys);
    struct scope *sampled_scope = NULL;
    uint64_t renewals = proxy->pool.renewals;
    /* A fence is worth waiting for only if no later key is missing. */
    for (size_t at = 1; at <= keys && progress != PROGRESS_FORWARD; at++) {
        enum progress element = assemble_element(job, job_argument(job, at), &scope);
        progress = element == PROGRESS_DONE ? progress : element;
        sampled_scope = at == sampled ? scope : sampled_scope;
    }
    if (progress != PROGRESS_DONE || !sampled_scope)
        return progress;
    /* A scope that was opened afresh meanwhile has a later fence than its first keys were seen
     * under. */
    if (proxy->pool.renewals != renewals)
        return PROGRESS_FORWARD;
    request_answer(job->client, buffer_slice(&proxy->assembly));
    job->reason = &proxy->counters.keyspace_hits;
    touch_note_hit(sampled_scope, job_argument(job, sampled));
    if (verify_is_due(proxy))
        verify_key(sampled_scope, job->command, job_argument(job, sampled));
    /* Over many MGETs each node and prefix gets its due. */
    for (size_t i = 0; i < keys; i++)
        thrift_note_hit(sampled_scope, job_argument(job, sampled),
                        buffer_length(&proxy->assembly) / keys);
    thrift_note_batch(sampled_scope);
    return PROGRESS_DONE;
}

/* Returns the fetch, which it starts if it is NULL and this key is wanted. */
static struct fetch *consider_key(const struct job *job, struct scope *scope, size_t at,
                                  struct fetch *fetch)
{
    struct proxy *proxy = scope->proxy;
    struct tier_query query = fetch_mget_query(job_argument(job, at), false);
    struct tier_hit hit;
    bool wanted = false;
    /* If all are there but not allowed yet, one is fetched, to see if they are. */
    if (probe_element(scope, query, &hit) == TIER_HIT ||
        entries_find_or_lock(proxy->cache, scope->stored, &query, proxy->now, &hit) == TIER_HIT) {
        if (fetch || rights_allow_mget_hit(&scope->stored->rights))
            return fetch;
        entries_lock(proxy->cache, scope->stored, &query);
        wanted = true;
    }
    if (wanted ||
        (!entries_find_fill(proxy->cache, &query) && thrift_allows_fill(job, scope, &query))) {
        fetch = fetch ? fetch : fetch_create(job, scope, job->request->count - at);
        fetch_add_key(fetch, job, query, at);
    }
    entries_unlock(proxy->cache);
    return fetch;
}

void mget_send(const struct job *job, struct request *request)
{
    size_t count = job->request->count;
    struct job probe = *job;
    struct scope *scope = NULL;
    struct fetch *fetch = NULL;
    /* A part of a split MGET is no request of its own, that could wait for a registration. */
    bool is_alone = request->client->queue.count == 1 && !request->filter;
    for (size_t at = 1; at < count && count <= 1 + MOST_MGET_KEYS && !job->privately; at++) {
        struct slice key = job_argument(job, at);
        if (!freshness_is_for_caching(job->client->proxy, key) ||
            (scope && !coverage_has(&scope->coverage, key)))
            continue;
        probe.observer = NULL;
        scope = scope ? scope : freshness_find_scope(&probe, key, job->slot);
        if (probe.observer && probe.observer->node == job->node) {
            observe_send(job, probe.observer, request);
            return;
        }
        if (!scope || scope->node != job->node ||
            scope->stored->rights.mixing == PERMISSION_DENIED || !scope_can_fill(scope) ||
            (scope_registers_apart(scope) && !is_alone))
            break;
        fetch = consider_key(job, scope, at, fetch);
    }
    fetch_send(fetch, job, scope, request);
}
