#include "hearth/proxy/read/lookup.h"

#include "hearth/base/glob.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/writer.h"

/* An MGET beyond either of these is forwarded, so that putting it together holds up nobody. */
#define LARGEST_ASSEMBLY (4 * MEBIBYTE)
enum {
    MOST_MGET_KEYS = 4096
};

static bool matches_any(const struct config_patterns *patterns, struct slice key)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (glob_match(slice_of(patterns->items[i]), key))
            return true;
    return false;
}

bool read_is_for_caching(const struct proxy *proxy, struct slice key)
{
    return proxy->caches_all_keys || (matches_any(&proxy->config->cache_keys, key) &&
                                      !matches_any(&proxy->config->no_cache_keys, key));
}

static struct shared_link *bypass(uint64_t **reason, uint64_t *counter)
{
    *reason = counter;
    return NULL;
}

/* The lane whose scope may hold this slot. NULL, with the reason, if the tier is out of bounds. */
static struct shared_link *find_open_link(struct client *client, int slot, uint64_t **reason)
{
    struct proxy *proxy = client->proxy;
    struct proxy_counters *counters = &proxy->counters;
    if (client_has_upstream_state(client))
        return bypass(reason, &counters->bypass_state);
    struct node *node = topology_node(&proxy->topology, slot);
    if (!node || node->feed.setup.mode == FEED_NONE)
        return bypass(reason, &counters->bypass_no_feed);
    if (!feed_is_leased(&node->feed, proxy->now))
        return bypass(reason, &counters->bypass_lease);
    if (slot != NO_SLOT && !feed_slot_is_settled(&node->feed, slot))
        return bypass(reason, &counters->bypass_migrating);
    struct shared_link *shared = shared_link_get(proxy, node, &client->profile);
    return shared_link_can_cache(shared) ? shared : bypass(reason, &counters->bypass_no_feed);
}

static struct shared_link *find_link(struct job *job, struct slice key, int slot)
{
    struct proxy *proxy = job->client->proxy;
    return read_is_for_caching(proxy, key) ? find_open_link(job->client, slot, &job->reason)
                                           : bypass(&job->reason, &proxy->counters.bypass_pattern);
}

/*
 * A write in flight has dropped its keys, and on the lane's own link no fill can get ahead of it.
 * Any other unanswered request may be what this read has to see.
 */
static bool is_in_order(const struct client *client, const struct shared_link *shared, int slot)
{
    if (!client->oldest)
        return true;
    if (client->on_private || client->holds[HOLD_HITS] ||
        client->proxy->config->consistency == CONSISTENCY_STRICT)
        return false;
    return slot == NO_SLOT ? client->link_serial == link_serial(shared->link)
                           : !route_conflicts(client, slot, false);
}

/* The counter for why the client may not have what the lane holds, or NULL if it may. */
static uint64_t *find_obstacle(const struct client *client, const struct shared_link *shared,
                               int slot)
{
    struct proxy *proxy = client->proxy;
    uint64_t proved_at = shared_link_proved_at(shared);
    if (!is_in_order(client, shared, slot))
        return &proxy->counters.bypass_order;
    if (proved_at < proxy->now && proxy->now - proved_at >= proxy->config->max_staleness)
        return &proxy->counters.bypass_lease;
    return NULL;
}

/* Whether what the lane holds is fresh enough. DONE if so. */
static enum progress check_freshness(struct job *job, struct shared_link *shared, int slot,
                                     uint64_t fence_after)
{
    struct client *client = job->client;
    uint64_t *obstacle = find_obstacle(client, shared, slot);
    if (obstacle) {
        job->reason = obstacle;
        return PROGRESS_FORWARD;
    }
    if (shared_link_is_fenced(shared, fence_after))
        return PROGRESS_DONE;
    shared_link_request_fence(shared, fence_after);
    client->proxy->counters.fence_waits += client->awaits_fence ? 0 : 1;
    client->awaits_fence = true;
    client_await_upstream(client);
    return PROGRESS_WAIT;
}

struct shared_link *read_clear_link(struct client *client)
{
    uint64_t *reason;
    struct shared_link *shared = find_open_link(client, NO_SLOT, &reason);
    return shared && shared->rights.get && !find_obstacle(client, shared, NO_SLOT) &&
                   shared_link_is_fenced(shared, client->fence_after)
               ? shared
               : NULL;
}

static enum progress answer_hit(struct job *job, struct shared_link *shared, struct slice key,
                                struct slice reply)
{
    request_answer(job->client, reply);
    job->reason = &shared->proxy->counters.keyspace_hits;
    shared_link_note_hit(shared, key);
    return PROGRESS_DONE;
}

static void note_miss(struct job *job, enum upstream_stater_result result)
{
    struct proxy_counters *counters = &job->client->proxy->counters;
    job->missed = true;
    job->reason = result == TIER_EXPIRED       ? &counters->miss_expired
                  : result == TIER_TOO_OLD     ? &counters->miss_max_age
                  : result == TIER_OVERWRITTEN ? &counters->miss_overwritten
                                               : &counters->miss_absent;
}

static enum progress join(struct job *job, struct shared_link *shared, struct fill *fill)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    /* A fill that was sent late enough needs nothing else to vouch for it. */
    bool vouches = fill->sent_at >= client->fence_after && is_in_order(client, shared, job->slot) &&
                   proxy->now < fill->sent_at + proxy->config->max_staleness;
    enum progress progress =
        vouches ? PROGRESS_DONE : check_freshness(job, shared, job->slot, client->fence_after);
    if (progress != PROGRESS_DONE)
        return progress;
    fetch_join(job, fill);
    client->on_private = false;
    client->link_serial = link_serial(shared->link);
    job->reason = NULL; /* counted when it is known whether the fill serves it */
    return PROGRESS_DONE;
}

static bool is_worth_filling(struct shared_link *shared, const struct tier_query *query)
{
    struct proxy *proxy = shared->proxy;
    if (proxy->cache.fills.count < FILL_LIMIT && tier_wants(proxy->cache.tier, query, proxy->now))
        return true;
    proxy->counters.unfilled_policy++;
    return false;
}

static enum progress serve_miss(struct job *job, struct shared_link *shared,
                                const struct tier_query *query, enum upstream_stater_result result)
{
    struct fill *fill = fills_find(&shared->proxy->cache.fills, query);
    if (fill && fill->joinable)
        return join(job, shared, fill);
    note_miss(job, result);
    job->node = shared->node;
    job->client->miss_counted = !route_decide(job);
    if (job->client->miss_counted)
        return PROGRESS_WAIT;
    struct request *request = forward_prepare(job);
    bool unknown_ttls = job->command->role != ROLE_PLAIN && shared->rights.fields_denied;
    /* A reply that was there but not allowed yet is fetched once, to see if it is. */
    if (!job->privately && !unknown_ttls && (result == TIER_HIT || is_worth_filling(shared, query)))
        fetch_one(job, shared, request);
    else
        forward_send(job, request);
    return PROGRESS_DONE;
}

static enum progress serve_one(struct job *job)
{
    struct proxy *proxy = job->client->proxy;
    struct slice key = job_argument(job, job->key_at);
    struct shared_link *shared = find_link(job, key, job->slot);
    if (!shared)
        return PROGRESS_FORWARD;
    struct tier_query query = fetch_query(job, shared);
    query.is_probe = job->client->miss_counted;
    struct tier_hit hit;
    enum upstream_stater_result result = tier_lookup(proxy->cache.tier, &query, proxy->now, &hit);
    if (result != TIER_HIT || (query.command == TIER_PLAIN_GET && !shared->rights.get))
        return serve_miss(job, shared, &query, result);
    enum progress progress = check_freshness(job, shared, job->slot, job->client->fence_after);
    return progress == PROGRESS_DONE ? answer_hit(job, shared, key, hit.reply) : progress;
}

static enum upstream_stater_result look_up_element(struct shared_link *shared, struct slice key,
                                                   bool is_probe, struct tier_hit *hit)
{
    struct proxy *proxy = shared->proxy;
    struct tier_query query = fetch_mget_query(shared, key, false);
    query.is_probe = is_probe;
    enum upstream_stater_result result = tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
    if (result != TIER_ABSENT)
        return result;
    query = fetch_mget_query(shared, key, true);
    query.is_probe = true;
    return tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
}

/* DONE once the key's reply is in the assembly. */
static enum progress assemble_element(struct job *job, struct slice key,
                                      struct shared_link **shared)
{
    struct proxy *proxy = job->client->proxy;
    int slot = worker_is_clustered(proxy) ? slot_of_key(key) : NO_SLOT;
    *shared = find_link(job, key, slot);
    if (!*shared || (*shared)->selectors)
        return PROGRESS_FORWARD;
    struct tier_hit hit;
    enum upstream_stater_result result = look_up_element(*shared, key, true, &hit);
    if (result != TIER_HIT || !(*shared)->rights.mget) {
        note_miss(job, result);
        return PROGRESS_FORWARD;
    }
    if (buffer_length(&proxy->assembly) + hit.reply.length > LARGEST_ASSEMBLY)
        return PROGRESS_FORWARD;
    buffer_append(&proxy->assembly, hit.reply);
    /* One entry may show an atomic write whose other invalidations are still on their way. */
    uint64_t fence_after = job->client->fence_after;
    if (job->request->count > 2 && hit.stored_by > fence_after)
        fence_after = hit.stored_by;
    return check_freshness(job, *shared, slot, fence_after);
}

static enum progress serve_mget(struct job *job)
{
    struct buffer *assembly = &job->client->proxy->assembly;
    size_t keys = job->request->count - 1;
    struct shared_link *shared = NULL;
    enum progress progress = keys <= MOST_MGET_KEYS ? PROGRESS_DONE : PROGRESS_FORWARD;
    buffer_clear(assembly);
    resp_write_array(assembly, keys);
    /* Starting the sample anywhere gives every key of the list its turn to be touched. */
    size_t sampled = 1 + (size_t)random_below(&job->client->proxy->random, keys);
    struct shared_link *sampled_link = NULL;
    /* A fence is worth waiting for only if no later key is missing. */
    for (size_t at = 1; at <= keys && progress != PROGRESS_FORWARD; at++) {
        enum progress element = assemble_element(job, job_argument(job, at), &shared);
        progress = element == PROGRESS_DONE ? progress : element;
        sampled_link = at == sampled ? shared : sampled_link;
    }
    if (progress != PROGRESS_DONE || !sampled_link)
        return progress;
    return answer_hit(job, sampled_link, job_argument(job, sampled), buffer_slice(assembly));
}

static bool has_one_key(const struct job *job)
{
    const struct command_keys *keys = &job->command->keys;
    if (keys->more == MORE_COUNTED)
        return slice_equal(job_argument(job, (size_t)keys->count_at), SLICE("1"));
    return keys->last == 1 || job->request->count == 2;
}

enum progress read_serve(struct job *job)
{
    if (job->key_at == 0 || !command_arity_fits(job->command, job->request->count))
        return PROGRESS_FORWARD;
    if (job->command->role == ROLE_MGET)
        return serve_mget(job);
    return has_one_key(job) ? serve_one(job) : PROGRESS_FORWARD;
}

void read_send_mget(const struct job *job, struct request *request)
{
    size_t count = job->request->count;
    bool wanted[1 + MOST_MGET_KEYS];
    struct job probe = *job;
    struct shared_link *shared = NULL;
    for (size_t at = 1; at < count && count <= COUNT_OF(wanted) && !job->privately; at++) {
        struct slice key = job_argument(job, at);
        struct shared_link *its_link = find_link(&probe, key, job->slot);
        wanted[at] = false;
        if (!its_link || its_link->node != job->node || its_link->selectors)
            continue;
        struct tier_query query = fetch_mget_query(its_link, key, false);
        struct tier_hit hit;
        if (look_up_element(its_link, key, false, &hit) == TIER_HIT)
            wanted[at] = !its_link->rights.mget && !shared;
        else
            wanted[at] = !fills_find(&its_link->proxy->cache.fills, &query) &&
                         is_worth_filling(its_link, &query);
        shared = its_link;
    }
    if (shared)
        fetch_many(job, shared, request, wanted);
    else
        forward_send(job, request);
}
