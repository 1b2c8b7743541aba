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

static struct lane *bypass(uint64_t **reason, uint64_t *counter)
{
    *reason = counter;
    return NULL;
}

/* The lane whose scope may hold this slot. NULL, with the reason, if the tier is out of bounds. */
static struct lane *find_open_lane(struct client *client, int slot, uint64_t **reason)
{
    struct proxy *proxy = client->proxy;
    struct proxy_counters *counters = &proxy->counters;
    if (client_is_tied(client))
        return bypass(reason, &counters->bypass_state);
    struct node *node = topology_node(&proxy->topology, slot);
    if (!node || node->feed.terms.mode == FEED_NONE)
        return bypass(reason, &counters->bypass_no_feed);
    if (!feed_is_leased(&node->feed, proxy->now))
        return bypass(reason, &counters->bypass_lease);
    if (slot != NO_SLOT && !feed_slot_is_settled(&node->feed, slot))
        return bypass(reason, &counters->bypass_migrating);
    struct lane *lane = lane_get(proxy, node, &client->profile);
    return lane_can_cache(lane) ? lane : bypass(reason, &counters->bypass_no_feed);
}

static struct lane *find_lane(struct job *job, struct slice key, int slot)
{
    struct proxy *proxy = job->client->proxy;
    return read_is_for_caching(proxy, key) ? find_open_lane(job->client, slot, &job->reason)
                                           : bypass(&job->reason, &proxy->counters.bypass_pattern);
}

/*
 * A write in flight has dropped its keys, and on the lane's own link no fill can get ahead of it.
 * Any other unanswered request may be what this read has to see.
 */
static bool is_in_order(const struct client *client, const struct lane *lane, int slot)
{
    if (!client->oldest)
        return true;
    if (client->on_private || client->holds[HOLD_HITS] ||
        client->proxy->config->consistency == CONSISTENCY_STRICT)
        return false;
    return slot == NO_SLOT ? client->link_serial == link_serial(lane->link)
                           : !route_conflicts(client, slot, false);
}

/* The counter for why the client may not have what the lane holds, or NULL if it may. */
static uint64_t *find_obstacle(const struct client *client, const struct lane *lane, int slot)
{
    struct proxy *proxy = client->proxy;
    uint64_t proved_at = lane_proved_at(lane);
    if (!is_in_order(client, lane, slot))
        return &proxy->counters.bypass_order;
    if (proved_at < proxy->now && proxy->now - proved_at >= proxy->config->max_staleness)
        return &proxy->counters.bypass_lease;
    return NULL;
}

/* Whether what the lane holds is fresh enough. DONE if so. */
static enum progress check_freshness(struct job *job, struct lane *lane, int slot,
                                     uint64_t fence_after)
{
    struct client *client = job->client;
    uint64_t *obstacle = find_obstacle(client, lane, slot);
    if (obstacle) {
        job->reason = obstacle;
        return PROGRESS_FORWARD;
    }
    if (lane_is_fenced(lane, fence_after))
        return PROGRESS_DONE;
    lane_request_fence(lane, fence_after);
    client->proxy->counters.fence_waits += client->awaits_fence ? 0 : 1;
    client->awaits_fence = true;
    client_await_upstream(client);
    return PROGRESS_WAIT;
}

struct lane *read_clear_lane(struct client *client)
{
    uint64_t *reason;
    struct lane *lane = find_open_lane(client, NO_SLOT, &reason);
    return lane && lane->rights.get && !find_obstacle(client, lane, NO_SLOT) &&
                   lane_is_fenced(lane, client->fence_after)
               ? lane
               : NULL;
}

static enum progress answer_hit(struct job *job, struct lane *lane, struct slice key,
                                struct slice reply)
{
    request_answer(job->client, reply);
    job->reason = &lane->proxy->counters.keyspace_hits;
    lane_note_hit(lane, key);
    return PROGRESS_DONE;
}

static void note_miss(struct job *job, enum tier_result result)
{
    struct proxy_counters *counters = &job->client->proxy->counters;
    job->missed = true;
    job->reason = result == TIER_EXPIRED       ? &counters->miss_expired
                  : result == TIER_TOO_OLD     ? &counters->miss_max_age
                  : result == TIER_OVERWRITTEN ? &counters->miss_overwritten
                                               : &counters->miss_absent;
}

static enum progress join(struct job *job, struct lane *lane, struct fill *fill)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    /* A fill that was sent late enough needs nothing else to vouch for it. */
    bool vouches = fill->sent_at >= client->fence_after && is_in_order(client, lane, job->slot) &&
                   proxy->now < fill->sent_at + proxy->config->max_staleness;
    enum progress progress =
        vouches ? PROGRESS_DONE : check_freshness(job, lane, job->slot, client->fence_after);
    if (progress != PROGRESS_DONE)
        return progress;
    fetch_join(job, fill);
    client->on_private = false;
    client->link_serial = link_serial(lane->link);
    job->reason = NULL; /* counted when it is known whether the fill serves it */
    return PROGRESS_DONE;
}

static bool is_worth_filling(struct lane *lane, const struct tier_query *query)
{
    struct proxy *proxy = lane->proxy;
    if (proxy->cache.fills.count < FILL_LIMIT && tier_wants(proxy->cache.tier, query, proxy->now))
        return true;
    proxy->counters.unfilled_policy++;
    return false;
}

static enum progress serve_miss(struct job *job, struct lane *lane, const struct tier_query *query,
                                enum tier_result result)
{
    struct fill *fill = fills_find(&lane->proxy->cache.fills, query);
    if (fill && fill->joinable)
        return join(job, lane, fill);
    note_miss(job, result);
    job->node = lane->node;
    job->client->miss_counted = !route_decide(job);
    if (job->client->miss_counted)
        return PROGRESS_WAIT;
    struct request *request = forward_prepare(job);
    bool unknown_ttls = job->command->role != ROLE_PLAIN && lane->rights.fields_denied;
    /* A reply that was there but not allowed yet is fetched once, to see if it is. */
    if (!job->privately && !unknown_ttls && (result == TIER_HIT || is_worth_filling(lane, query)))
        fetch_one(job, lane, request);
    else
        forward_send(job, request);
    return PROGRESS_DONE;
}

static enum progress serve_one(struct job *job)
{
    struct proxy *proxy = job->client->proxy;
    struct slice key = job_argument(job, job->key_at);
    struct lane *lane = find_lane(job, key, job->slot);
    if (!lane)
        return PROGRESS_FORWARD;
    struct tier_query query = fetch_query(job, lane);
    query.is_probe = job->client->miss_counted;
    struct tier_hit hit;
    enum tier_result result = tier_lookup(proxy->cache.tier, &query, proxy->now, &hit);
    if (result != TIER_HIT || (query.command == TIER_PLAIN_GET && !lane->rights.get))
        return serve_miss(job, lane, &query, result);
    enum progress progress = check_freshness(job, lane, job->slot, job->client->fence_after);
    return progress == PROGRESS_DONE ? answer_hit(job, lane, key, hit.reply) : progress;
}

static enum tier_result look_up_element(struct lane *lane, struct slice key, bool is_probe,
                                        struct tier_hit *hit)
{
    struct proxy *proxy = lane->proxy;
    struct tier_query query = fetch_mget_query(lane, key, false);
    query.is_probe = is_probe;
    enum tier_result result = tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
    if (result != TIER_ABSENT)
        return result;
    query = fetch_mget_query(lane, key, true);
    query.is_probe = true;
    return tier_lookup(proxy->cache.tier, &query, proxy->now, hit);
}

/* DONE once the key's reply is in the assembly. */
static enum progress assemble_element(struct job *job, struct slice key, struct lane **lane)
{
    struct proxy *proxy = job->client->proxy;
    int slot = worker_is_clustered(proxy) ? slot_of_key(key) : NO_SLOT;
    *lane = find_lane(job, key, slot);
    if (!*lane || (*lane)->selectors)
        return PROGRESS_FORWARD;
    struct tier_hit hit;
    enum tier_result result = look_up_element(*lane, key, true, &hit);
    if (result != TIER_HIT || !(*lane)->rights.mget) {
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
    return check_freshness(job, *lane, slot, fence_after);
}

static enum progress serve_mget(struct job *job)
{
    struct buffer *assembly = &job->client->proxy->assembly;
    size_t keys = job->request->count - 1;
    struct lane *lane = NULL;
    enum progress progress = keys <= MOST_MGET_KEYS ? PROGRESS_DONE : PROGRESS_FORWARD;
    buffer_clear(assembly);
    resp_write_array(assembly, keys);
    /* Starting the sample anywhere gives every key of the list its turn to be touched. */
    size_t sampled = 1 + (size_t)random_below(&job->client->proxy->random, keys);
    struct lane *sampled_lane = NULL;
    /* A fence is worth waiting for only if no later key is missing. */
    for (size_t at = 1; at <= keys && progress != PROGRESS_FORWARD; at++) {
        enum progress element = assemble_element(job, job_argument(job, at), &lane);
        progress = element == PROGRESS_DONE ? progress : element;
        sampled_lane = at == sampled ? lane : sampled_lane;
    }
    if (progress != PROGRESS_DONE || !sampled_lane)
        return progress;
    return answer_hit(job, sampled_lane, job_argument(job, sampled), buffer_slice(assembly));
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
    struct lane *lane = NULL;
    for (size_t at = 1; at < count && count <= COUNT_OF(wanted) && !job->privately; at++) {
        struct slice key = job_argument(job, at);
        struct lane *its_lane = find_lane(&probe, key, job->slot);
        wanted[at] = false;
        if (!its_lane || its_lane->node != job->node || its_lane->selectors)
            continue;
        struct tier_query query = fetch_mget_query(its_lane, key, false);
        struct tier_hit hit;
        if (look_up_element(its_lane, key, false, &hit) == TIER_HIT)
            wanted[at] = !its_lane->rights.mget && !lane;
        else
            wanted[at] = !fills_find(&its_lane->proxy->cache.fills, &query) &&
                         is_worth_filling(its_lane, &query);
        lane = its_lane;
    }
    if (lane)
        fetch_many(job, lane, request, wanted);
    else
        forward_send(job, request);
}
