#include "hearth/proxy/read/thrift.h"

#include "hearth/proxy/cache/entries.h"

/* A tool that goes through all keys may read each in a few ways. */
enum {
    MISSES_IN_SCAN = 4
};

static bool refuse(uint64_t *counter)
{
    (*counter)++;
    return false;
}

static bool take_first_miss_fill(struct feed_state *feed)
{
    return feed->first_miss_fills > 0 && feed->first_miss_fills-- > 0;
}

bool thrift_allows_fill(const struct job *job, struct scope *scope, const struct tier_query *query)
{
    struct proxy *proxy = scope->proxy;
    struct proxy_counters *counters = &proxy->counters;
    struct feed_state *feed = scope->node->feed;
    if (!entries_want(proxy->cache, query, proxy->now))
        return refuse(&counters->unfilled_policy);
    bool tracks = scope->feed.mode == FEED_TRACKING;
    bool is_limited = proxy->config->upstream_overhead_limit != CONFIG_NO_LIMIT;
    struct waste_row *waste = waste_of(&proxy->shared->waste, query->key);
    unsigned for_use = !is_limited                                     ? 1
                       : proxy->now < job->client->read.scanning_until ? MISSES_IN_SCAN
                                                                       : 1U + waste->extra_misses;
    unsigned for_work = feed->misses_for_work;
    unsigned for_memory = tracks ? feed->misses_for_memory : 1;
    unsigned misses = for_use > 1 || for_work > 1 || for_memory > 1
                          ? entries_count_miss(proxy->cache, query->hash)
                          : 1;
    if (misses < for_memory)
        return refuse(&counters->unfilled_tracking_memory);
    if (misses < for_use || (misses < for_work && !take_first_miss_fill(feed)))
        return refuse(&counters->unfilled_thrift);
    if (tracks && !feed_state_register(feed, query->key.length)) {
        tally_add(&scope->node->tally, TRAFFIC_UNREGISTERED, 1);
        return refuse(&counters->unfilled_tracking_memory);
    }
    waste_note_fill(waste);
    tally_key(&scope->node->tally, TRAFFIC_FILLS, query->key);
    return true;
}
