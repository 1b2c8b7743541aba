#include "hearth/proxy/read/assembly.h"

#include "hearth/base/assert.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/touch.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/read/verify.h"
#include "hearth/resp/writer.h"

#define LARGEST_ASSEMBLY (4 * MEBIBYTE)
enum {
    PREFETCHED_KEYS = 32
};

struct assembly assembly_begin(struct job *job, size_t keys)
{
    struct proxy *proxy = job->client->proxy;
    buffer_clear(&proxy->assembly);
    return (struct assembly){.job = job,
                             .progress =
                                 keys <= ASSEMBLY_MOST_KEYS ? PROGRESS_DONE : PROGRESS_FORWARD,
                             .keys = keys,
                             .renewals = proxy->pool.renewals,
                             .sampled = (size_t)random_below(&proxy->random, keys)};
}

enum tier_result assembly_probe_element(struct scope *scope, struct tier_query *query,
                                        struct tier_hit *hit)
{
    struct proxy *proxy = scope->proxy;
    enum tier_result result = entries_probe(proxy->cache, scope->stored, query, proxy->now, hit);
    if (result != TIER_ABSENT)
        return result;
    struct tier_query other = fetch_mget_query(query->key, true);
    return entries_probe(proxy->cache, scope->stored, &other, proxy->now, hit);
}

/* TIER_ABSENT also if the user has yet to show the right to it. */
static enum tier_result probe(struct scope *scope, const struct command *command,
                              struct tier_query *query, struct tier_hit *hit)
{
    struct proxy *proxy = scope->proxy;
    const struct rights *rights = &scope->stored->rights;
    bool is_mget = command->role == ROLE_MGET;
    enum tier_result result =
        is_mget ? assembly_probe_element(scope, query, hit)
                : entries_probe(proxy->cache, scope->stored, query, proxy->now, hit);
    bool is_allowed = is_mget ? rights_allow_mget_hit(rights)
                              : query->command != TIER_PLAIN_GET || rights_allow_get_hit(rights);
    return result == TIER_HIT && !is_allowed ? TIER_ABSENT : result;
}

static enum progress append_entry(struct assembly *assembly, const struct job *read,
                                  struct tier_query *query)
{
    struct job *job = assembly->job;
    struct proxy *proxy = job->client->proxy;
    int slot = worker_slot_of(proxy, query->key);
    struct scope *scope = freshness_find_scope(job, query->key, slot);
    if (!scope || freshness_rules_out(scope, read->command))
        return PROGRESS_FORWARD;
    if (request_is_writing(job->client, query->hash)) {
        job->reason = &proxy->counters.bypass_order;
        return PROGRESS_FORWARD;
    }
    struct tier_hit hit;
    enum tier_result result = probe(scope, read->command, query, &hit);
    if (result != TIER_HIT) {
        fetch_note_miss(job, result);
        return PROGRESS_FORWARD;
    }
    if (buffer_length(&proxy->assembly) + hit.reply.length > LARGEST_ASSEMBLY)
        return PROGRESS_FORWARD;
    buffer_append(&proxy->assembly, hit.reply);
    if (assembly->added++ == assembly->sampled) {
        assembly->sampled_scope = scope;
        assembly->sampled_key = query->key;
        if (verify_is_due(proxy))
            verify_read(scope, read->command, read->request->bytes, *query);
    }
    uint64_t fence_after = job->client->life.fence_after;
    if (assembly->keys > 1 && hit.stored_by > fence_after)
        fence_after = hit.stored_by;
    return freshness_check(job, scope, slot, fence_after);
}

/* A fence is worth waiting for only if no later key is missing. */
static void add_entry(struct assembly *assembly, const struct job *read, struct tier_query *query)
{
    enum progress progress = append_entry(assembly, read, query);
    if (progress != PROGRESS_DONE)
        assembly->progress = progress;
}

void assembly_add(struct assembly *assembly, const struct job *read)
{
    if (assembly->progress == PROGRESS_FORWARD)
        return;
    if (read->command->role != ROLE_MGET) {
        struct tier_query query = fetch_query(read);
        add_entry(assembly, read, &query);
        return;
    }
    struct proxy *proxy = read->client->proxy;
    size_t keys = read->request->count - 1;
    resp_write_array(&proxy->assembly, keys);
    uint64_t hashes[PREFETCHED_KEYS];
    for (size_t i = 0; i < keys && assembly->progress != PROGRESS_FORWARD; i++) {
        if (i % PREFETCHED_KEYS == 0) {
            size_t count = keys - i < PREFETCHED_KEYS ? keys - i : PREFETCHED_KEYS;
            for (size_t ahead = 0; ahead < count; ahead++)
                hashes[ahead] = hash_bytes(job_argument(read, 1 + i + ahead));
            entries_prefetch(proxy->cache, hashes, count);
        }
        struct tier_query query = {.hash = hashes[i % PREFETCHED_KEYS],
                                   .key = job_argument(read, 1 + i),
                                   .arguments = SLICE(""),
                                   .command = TIER_PLAIN_GET};
        add_entry(assembly, read, &query);
    }
}

enum progress assembly_end(struct assembly *assembly)
{
    struct job *job = assembly->job;
    struct proxy *proxy = job->client->proxy;
    if (assembly->progress != PROGRESS_DONE)
        return assembly->progress;
    ASSERT(assembly->added == assembly->keys);
    /* A scope that was opened afresh has a later fence than its first keys were seen under. */
    if (proxy->pool.renewals != assembly->renewals)
        return PROGRESS_FORWARD;
    request_answer(job->client, buffer_slice(&proxy->assembly));
    job->reason = &proxy->counters.keyspace_hits;
    touch_note_hit(assembly->sampled_scope, assembly->sampled_key);
    /* Over many replies each node and prefix gets its due. */
    for (size_t i = 0; i < assembly->keys; i++)
        thrift_note_hit(assembly->sampled_scope, assembly->sampled_key,
                        buffer_length(&proxy->assembly) / assembly->keys);
    thrift_note_batch(assembly->sampled_scope);
    return PROGRESS_DONE;
}
