#include "hearth/proxy/read/mget.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/read/assembly.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/observe.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/route/forward.h"

enum progress mget_serve(struct job *job)
{
    struct assembly assembly = assembly_begin(job, job->request->count - 1);
    assembly_add(&assembly, job);
    return assembly_end(&assembly);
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
    if (assembly_probe_element(scope, &query, &hit) == TIER_HIT ||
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

struct fetch *mget_begin_fill(struct job *job, bool may_wait, struct scope **found)
{
    size_t count = job->request->count;
    struct scope *scope = NULL;
    struct fetch *fetch = NULL;
    job->observer = NULL;
    for (size_t at = 1; at < count && count <= 1 + ASSEMBLY_MOST_KEYS && !job->privately; at++) {
        struct slice key = job_argument(job, at);
        if (!freshness_is_for_caching(job->client->proxy, key) ||
            (scope && !coverage_has(&scope->coverage, key)))
            continue;
        scope = scope ? scope : freshness_find_scope(job, key, job->slot);
        if (!scope || scope->node != job->node || freshness_rules_out(scope, job->command) ||
            !scope_can_fill(scope) || (scope_registers_apart(scope) && !may_wait))
            break;
        fetch = consider_key(job, scope, at, fetch);
    }
    *found = scope;
    return fetch;
}

void mget_send(const struct job *job, struct request *request)
{
    struct job probe = *job;
    struct scope *scope;
    /* A part of a split MGET is no request of its own, that could wait for a registration. */
    bool is_alone = request->client->queue.count == 1 && !request->filter;
    struct fetch *fetch = mget_begin_fill(&probe, is_alone, &scope);
    if (probe.observer && probe.observer->node == job->node)
        observe_send(job, probe.observer, request);
    else
        fetch_send(fetch, job, scope, request);
}
