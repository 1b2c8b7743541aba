#include "hearth/proxy/read/mget.h"

#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/touch.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/writer.h"

/* An MGET beyond either of these is forwarded, so that putting it together holds up nobody. */
#define LARGEST_ASSEMBLY (4 * MEBIBYTE)
enum {
    MOST_MGET_KEYS = 4096
};

static enum tier_result look_up_element(struct scope *scope, struct slice key, bool is_probe,
                                        struct tier_hit *hit)
{
    struct proxy *proxy = scope->proxy;
    struct tier_query query = fetch_mget_query(scope, key, false);
    query.is_probe = is_probe;
    enum tier_result result = tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
    if (result != TIER_ABSENT)
        return result;
    query = fetch_mget_query(scope, key, true);
    query.is_probe = true;
    return tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
}

/* DONE once the key's reply is in the assembly. */
static enum progress assemble_element(struct job *job, struct slice key, struct scope **scope)
{
    struct proxy *proxy = job->client->proxy;
    int slot = worker_slot_of(proxy, key);
    *scope = freshness_find_scope(job, key, slot);
    if (!*scope || (*scope)->rights.mixing == PERMISSION_DENIED)
        return PROGRESS_FORWARD;
    struct tier_hit hit;
    enum tier_result result = look_up_element(*scope, key, true, &hit);
    if (result != TIER_HIT || !rights_allow_mget_hit(&(*scope)->rights)) {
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
    /* A fence is worth waiting for only if no later key is missing. */
    for (size_t at = 1; at <= keys && progress != PROGRESS_FORWARD; at++) {
        enum progress element = assemble_element(job, job_argument(job, at), &scope);
        progress = element == PROGRESS_DONE ? progress : element;
        sampled_scope = at == sampled ? scope : sampled_scope;
    }
    if (progress != PROGRESS_DONE || !sampled_scope)
        return progress;
    request_answer(job->client, buffer_slice(&proxy->assembly));
    job->reason = &proxy->counters.keyspace_hits;
    touch_note_hit(sampled_scope, job_argument(job, sampled));
    return PROGRESS_DONE;
}

void mget_send(const struct job *job, struct request *request)
{
    size_t count = job->request->count;
    bool wanted[1 + MOST_MGET_KEYS];
    struct job probe = *job;
    struct scope *scope = NULL;
    for (size_t at = 1; at < count && count <= COUNT_OF(wanted) && !job->privately; at++) {
        struct slice key = job_argument(job, at);
        struct scope *its = freshness_find_scope(&probe, key, job->slot);
        wanted[at] = false;
        if (!its || its->node != job->node || its->rights.mixing == PERMISSION_DENIED ||
            !scope_can_fill(its))
            continue;
        struct tier_query query = fetch_mget_query(its, key, false);
        struct tier_hit hit;
        if (look_up_element(its, key, false, &hit) == TIER_HIT)
            wanted[at] = !rights_allow_mget_hit(&its->rights) && !scope;
        else
            wanted[at] =
                !fills_find(&its->proxy->cache.fills, &query) && fetch_is_worthwhile(its, &query);
        scope = its;
    }
    if (scope)
        fetch_many(job, scope, request, wanted);
    else
        forward_send(job, request);
}
