#include "hearth/proxy/read/verify.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

/* One hit a second is read again, and more while that is no more than one in very many. */
#define SHORTEST_INTERVAL (250 * MILLISECOND)
#define LONGEST_INTERVAL SECOND
#define LONGEST_SUSPICION (10 * SECOND)
/* After this long with none, hits count as having stopped. */
#define LONGEST_PAUSE (10 * SECOND)
enum {
    HITS_PER_EXTRA_SAMPLE = 1000
};

struct verifier {
    struct proxy *proxy;
    uint64_t sampled_at; /* or when hits began to flow */
    uint64_t hits_then;

    /* The sample, of which there is one while the profile has an identity. */
    struct profile profile;
    uint64_t node_serial;
    const struct command *command;
    struct buffer bytes;
    struct tier_query query; /* within those */
    uint64_t digest;
    uint64_t stored_by;
    struct call call;
    struct link *link; /* while the call is on it */
    bool came_in_pieces;
    uint64_t differed_at; /* zero unless it has */
};

/* How many elements form one item of a reply that has no order, or zero if it has one. */
static size_t unordered_stride(const struct command *command)
{
    static const char *const names[] = {"hkeys", "hvals", "smembers", "sinter", "sunion", "sdiff"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(command->name, names[i]) == 0)
            return 1;
    return strcmp(command->name, "hgetall") == 0 ? 2 : 0;
}

static uint64_t digest_of(const struct command *command, struct slice reply)
{
    size_t stride = unordered_stride(command);
    if (stride == 0 || resp_peek(reply).type != RESP_AGGREGATE)
        return hash_bytes(reply);
    uint64_t sum = (uint64_t)resp_read(&reply).number;
    while (reply.length) {
        struct slice item = reply;
        for (size_t i = 0; i < stride && reply.length; i++)
            resp_skip(&reply);
        sum += hash_bytes((struct slice){item.data, item.length - reply.length});
    }
    return sum;
}

static void forget_sample(struct verifier *verifier)
{
    identity_release(verifier->profile.identity);
    verifier->profile.identity = NULL;
    verifier->differed_at = 0;
    verifier->came_in_pieces = false;
    buffer_free(&verifier->bytes);
}

static void on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct verifier *verifier = CONTAINER_OF(call, struct verifier, call);
    verifier->came_in_pieces |= outcome == OUTCOME_PIECE;
    if (outcome == OUTCOME_PIECE)
        return;
    const struct shared_link *shared = link_owner(verifier->link);
    bool counts = outcome == OUTCOME_ANSWERED && shared && shared_link_is_watched(shared);
    bool differs = verifier->came_in_pieces || resp_error_is(reply, "WRONGTYPE");
    if (counts && !differs && !resp_is_error(reply)) {
        if (verifier->command->role == ROLE_MGET)
            resp_read(&reply);
        differs = digest_of(verifier->command, reply) != verifier->digest;
    }
    verifier->proxy->counters.verified_hits += counts;
    if (counts && differs)
        verifier->differed_at = clock_now();
    else
        forget_sample(verifier);
}

/* Whether it is time for a sample. The first after a pause waits, so that stray hits cost nothing.
 */
static bool take_turn(struct verifier *verifier)
{
    struct proxy *proxy = verifier->proxy;
    uint64_t waited = proxy->now - verifier->sampled_at;
    bool is_flowing = proxy->now < proxy->verify_at + LONGEST_PAUSE && verifier->sampled_at;
    bool is_busy = proxy->counters.keyspace_hits - verifier->hits_then >= HITS_PER_EXTRA_SAMPLE;
    proxy->verify_at = proxy->now + SHORTEST_INTERVAL;
    if (is_flowing && !is_busy && waited + SHORTEST_INTERVAL <= LONGEST_INTERVAL)
        return false;
    verifier->sampled_at = proxy->now;
    verifier->hits_then = proxy->counters.keyspace_hits;
    return is_flowing && proxy->config->verify_hits && !verifier->profile.identity;
}

static bool find_entry(struct verifier *verifier, const struct scope *scope, struct tier_hit *hit)
{
    struct proxy *proxy = verifier->proxy;
    return entries_probe(proxy->cache, scope->stored, &verifier->query, proxy->now, hit) ==
           TIER_HIT;
}

/* Once the command, its bytes and its query are set. False if there is no such entry. */
static bool read_again(struct verifier *verifier, struct scope *scope)
{
    struct tier_hit hit;
    if (!find_entry(verifier, scope, &hit))
        return false;
    verifier->digest = digest_of(verifier->command, hit.reply);
    verifier->stored_by = hit.stored_by;
    verifier->profile = scope->profile;
    identity_hold(scope->profile.identity);
    verifier->node_serial = scope->node->serial;
    verifier->link = shared_link_current(scope)->link;
    verifier->call =
        (struct call){.done = on_reply, .sent_at = scope->proxy->now, .in_pieces = true};
    buffer_append(link_send(verifier->link, &verifier->call), buffer_slice(&verifier->bytes));
    tally_add(&scope->node->tally, TRAFFIC_FENCES, 1);
    return true;
}

void verify_read(struct scope *scope, const struct command *command, struct slice bytes,
                 struct tier_query query)
{
    struct verifier *verifier = scope->proxy->verifier;
    if (!take_turn(verifier))
        return;
    buffer_clear(&verifier->bytes);
    verifier->command = command;
    if (command->role != ROLE_MGET) {
        buffer_append(&verifier->bytes, bytes);
        verifier->query = fetch_own_query(query, bytes, &verifier->bytes);
        read_again(verifier, scope);
        return;
    }
    resp_write_command(&verifier->bytes, (struct slice[]){SLICE("mget"), query.key}, 2);
    struct slice key = {verifier->bytes.data + verifier->bytes.end - query.key.length - 2,
                        query.key.length};
    verifier->query = fetch_mget_query(key, false);
    if (read_again(verifier, scope))
        return;
    verifier->query = fetch_mget_query(key, true);
    read_again(verifier, scope);
}

static void report_failure(struct verifier *verifier, struct scope *scope)
{
    struct feed_state *feed = scope->node->feed;
    struct proxy *proxy = verifier->proxy;
    proxy->counters.verification_failures++;
    proxy->counters.dropped_flushed += cache_scopes_close(proxy->cache, feed);
    log_write(LOG_WARNING,
              "a stored reply to %s has failed verification: it changed on %s with no word of it",
              verifier->command->name, address_format(&scope->node->server->address).text);
    feed_state_signal(feed, &feed->hit_was_wrong);
}

void verify_judge(struct proxy *proxy)
{
    struct verifier *verifier = proxy->verifier;
    if (!verifier->differed_at)
        return;
    struct node *node = topology_node_by_serial(&proxy->topology, verifier->node_serial);
    struct scope *scope = node ? scope_get(proxy, node, &verifier->profile) : NULL;
    struct tier_hit hit;
    if (!scope || proxy->now > verifier->differed_at + LONGEST_SUSPICION) {
        forget_sample(verifier);
    } else if (scope_open(scope) == SCOPE_OPEN && scope->feed.audited_at >= verifier->differed_at &&
               scope_is_fenced(scope, verifier->differed_at)) {
        if (find_entry(verifier, scope, &hit) && hit.stored_by == verifier->stored_by &&
            digest_of(verifier->command, hit.reply) == verifier->digest)
            report_failure(verifier, scope);
        forget_sample(verifier);
    }
}

void verify_start(struct proxy *proxy)
{
    proxy->verifier = memory_zeroed(1, sizeof *proxy->verifier);
    proxy->verifier->proxy = proxy;
}

void verify_stop(struct proxy *proxy)
{
    forget_sample(proxy->verifier);
    free(proxy->verifier);
}
