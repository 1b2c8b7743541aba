#include "hearth/proxy/read/observe.h"

#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"

struct observed_key {
    struct fill fill;
    size_t position; /* among the arguments */
};

struct observation {
    struct buffer command;
    size_t count;
    struct observed_key keys[];
};

static void on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct observation *observation = request->fetch;
    struct proxy *proxy = request->proxy;
    bool is_list = request->command->role == ROLE_MGET;
    bool is_sound = outcome == OUTCOME_ANSWERED && !resp_is_error(reply);
    struct slice rest = reply, element = reply;
    if (is_list && is_sound)
        resp_read(&rest);
    for (size_t i = 0, position = 0; i < observation->count; i++) {
        struct fill *fill = &observation->keys[i].fill;
        for (; is_list && is_sound && position < observation->keys[i].position; position++)
            element = resp_skip(&rest);
        if (is_sound && element.length <= proxy->config->cache_max_reply_size)
            entries_store(proxy->cache, fill, fill->query.command, element, NEVER);
        else
            entries_abandon(proxy->cache, fill);
    }
    buffer_free(&observation->command);
    free(observation);
    forward_on_reply(call, reply, outcome);
}

static void add_key(struct request *request, const struct job *job, struct tier_query query,
                    size_t position)
{
    struct observation *observation = request->fetch;
    if (!observation) {
        size_t most = job->command->role == ROLE_MGET ? job->request->count - position : 1;
        observation = request->fetch =
            memory_allocate(sizeof *observation + most * sizeof *observation->keys);
        *observation = (struct observation){0};
        buffer_append(&observation->command, job->request->bytes);
        request->call.done = on_reply;
    }
    struct observed_key *key = &observation->keys[observation->count++];
    *key = (struct observed_key){
        .fill.query = fetch_own_query(query, job->request->bytes, &observation->command),
        .position = position};
    entries_begin_fill(request->proxy->cache, &key->fill);
}

/* True if it would have been a hit, or have joined a fill. Sets `bytes` to the reply's size. */
static bool look_up(struct request *request, const struct job *job, struct scope *scope,
                    size_t position, size_t *bytes)
{
    struct proxy *proxy = scope->proxy;
    bool is_list = job->command->role == ROLE_MGET;
    struct tier_query query =
        is_list ? fetch_mget_query(job_argument(job, position), false) : fetch_query(job);
    struct tier_hit hit;
    if (!freshness_is_for_caching(proxy, query.key) || request_is_writing(job->client, query.hash))
        return false;
    if (entries_find_or_lock(proxy->cache, scope_observed(scope), &query, proxy->now, &hit) ==
        TIER_HIT) {
        *bytes += hit.reply.length;
        return true;
    }
    bool is_under_way = entries_find_fill(proxy->cache, &query);
    if (!is_under_way && entries_want(proxy->cache, &query, proxy->now)) {
        add_key(request, job, query, position);
        tally_key(&scope->node->tally, TRAFFIC_OBSERVED_FILLS, query.key);
    }
    entries_unlock(proxy->cache);
    return is_under_way && !is_list;
}

/* Where writes made elsewhere go unheard, the account says what share of the hits they would spoil.
 */
static void count(struct scope *scope, bool is_hit)
{
    struct proxy *proxy = scope->proxy;
    proxy->observed_carry += is_hit ? scope->node->feed->share_kept : 0;
    bool counts = proxy->observed_carry >= 1;
    proxy->observed_carry -= counts;
    proxy->counters.observed_hits += counts;
    proxy->counters.observed_misses += !counts;
}

void observe_send(const struct job *job, struct scope *scope, struct request *request)
{
    size_t end = job->command->role == ROLE_MGET ? job->request->count : job->key_at + 1;
    size_t bytes = 0;
    bool is_hit = true;
    for (size_t at = job->key_at; at < end; at++)
        is_hit &= look_up(request, job, scope, at, &bytes);
    for (size_t at = job->key_at; is_hit && at < end; at++)
        tally_key(&scope->node->tally, TRAFFIC_OBSERVED_HITS, job_argument(job, at));
    tally_add(&scope->node->tally, TRAFFIC_HIT_BYTES, is_hit ? bytes : 0);
    count(scope, is_hit);
    request->is_observed_hit = is_hit;
    forward_send(job, request);
}
