#include "hearth/proxy/read/lookahead.h"

#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/touch.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/read/verify.h"

/* After this much, the client's backlog is looked at again. */
#define MOST_REPLY_BYTES (256 * KIBIBYTE)

enum {
    MOST_MISSES = 3, /* in a row; then the traffic is cold, and looking twice would be a waste */
    CLEARED_NODES = 8
};

static const struct resp_request *request_of(struct lookahead *ahead, const struct ahead *each)
{
    ahead->request.arguments = ahead->arguments + each->first_argument;
    ahead->request.count = each->argument_count;
    ahead->request.bytes = each->bytes;
    return &ahead->request;
}

static bool is_get(const struct slice *arguments, size_t count)
{
    return count == 2 && arguments[0].length == 3 &&
           (memcmp(arguments[0].data, "GET", 3) == 0 || memcmp(arguments[0].data, "get", 3) == 0);
}

/* Sets its command, key and query. True if one entry may answer it. */
static bool identify(struct lookahead *ahead, struct ahead *each, struct tier_query *query,
                     const struct proxy *proxy)
{
    const struct slice *arguments = ahead->arguments + each->first_argument;
    const struct command *command = &command_table[TIER_PLAIN_GET];
    size_t key_at = 1;
    bool is_read = is_get(arguments, each->argument_count);
    if (!is_read) {
        const struct resp_request *request = request_of(ahead, each);
        command = catalog_find(&proxy->topology.catalog, request);
        key_at = command_first_key(command, request);
        is_read = lookup_is_cacheable(command, request) && command->role != ROLE_MGET;
    }
    struct slice key = {arguments[key_at].data, arguments[key_at].length};
    each->command = command;
    each->key_at = (uint16_t)key_at;
    each->slot = (int16_t)(key_at ? worker_slot_of(proxy, key) : NO_SLOT);
    query->hash = key_at ? hash_bytes(key) : 0;
    if (each->slot != NO_SLOT)
        __builtin_prefetch(&proxy->topology.slots[each->slot]);
    if (!is_read)
        return false;
    query->key = key;
    fetch_complete_query(query, command, each->bytes);
    return proxy->caches_all_keys || freshness_is_for_caching(proxy, key);
}

bool lookahead_fill(struct lookahead *ahead, struct client *client, struct slice input)
{
    struct proxy *proxy = client->proxy;
    while (ahead->next < ahead->count && ahead->requests[ahead->next].bytes.data != input.data)
        ahead->next++;
    if (ahead->next < ahead->count)
        return true;

    uint64_t hashes[LOOKAHEAD_REQUESTS];
    uint32_t reads = 0;
    size_t count = 0;
    for (size_t used = 0; count < LOOKAHEAD_REQUESTS; count++) {
        size_t words = LOOKAHEAD_ARGUMENTS - used;
        size_t length = resp_parse_usual(input, ahead->arguments + used, &words);
        if (length == 0)
            break;
        struct ahead *each = &ahead->requests[count];
        struct tier_query *query = &ahead->queries[count];
        each->bytes = (struct slice){input.data, length};
        each->first_argument = (uint16_t)used;
        each->argument_count = (uint16_t)words;
        if (identify(ahead, each, query, proxy))
            reads |= UINT32_C(1) << count;
        hashes[count] = query->hash;
        used += words;
        input = slice_after(input, length);
    }
    ahead->next = ahead->misses = 0;
    ahead->count = count;
    ahead->reads = reads;
    entries_prefetch(proxy->cache, hashes, count);
    return count > 0;
}

/* The nodes that a run has met, with the scope of each if that may answer the client. */
struct clearances {
    size_t count;
    struct node *nodes[CLEARED_NODES];
    struct scope *scopes[CLEARED_NODES];
};

static struct scope *find_clear_scope(struct clearances *known, struct client *client, int slot)
{
    struct node *node = topology_node(&client->proxy->topology, slot);
    for (size_t i = 0; i < known->count; i++)
        if (known->nodes[i] == node)
            return known->scopes[i];
    struct scope *scope = freshness_clear_scope(client, node);
    if (known->count < CLEARED_NODES) {
        known->nodes[known->count] = node;
        known->scopes[known->count++] = scope;
    }
    return scope;
}

/* The scope that may answer this request, or NULL. */
static struct scope *clear(struct lookahead *ahead, size_t at, struct client *client,
                           struct clearances *known)
{
    const struct ahead *each = &ahead->requests[at];
    if (!(ahead->reads >> at & 1) || request_may_be_writing(client, ahead->queries[at].hash))
        return NULL;
    struct scope *scope = each->slot == NO_SLOT && known->count
                              ? known->scopes[0]
                              : find_clear_scope(known, client, each->slot);
    if (!scope || (each->slot != NO_SLOT && !freshness_clears_slot(client, scope, each->slot)) ||
        (each->command != &command_table[TIER_PLAIN_GET] &&
         freshness_rules_out(scope, each->command)))
        return NULL;
    return scope;
}

static void note_hit(struct scope *scope, const struct tier_query *query, size_t bytes)
{
    struct proxy *proxy = scope->proxy;
    hotkeys_note(proxy->hotkeys, query->key, query->hash, proxy->now);
    touch_note_hit(scope, query->key);
    thrift_note_hit(scope, query->key, bytes);
}

size_t lookahead_answer_hits(struct lookahead *ahead, struct client *client, size_t *length)
{
    struct proxy *proxy = client->proxy;
    size_t first = ahead->next;
    if (!(ahead->reads >> first & 1) || ahead->misses >= MOST_MISSES || client_is_doubted(client) ||
        client->session.reply_mode != REPLIES_ON || client->input.unreachable)
        return 0;
    struct clearances known;
    known.count = 0;
    struct scope *scopes[LOOKAHEAD_REQUESTS];
    struct slice replies[LOOKAHEAD_REQUESTS];
    size_t count = 0;
    entries_begin_run(proxy->cache);
    for (size_t bytes = 0; first + count < ahead->count && bytes < MOST_REPLY_BYTES; count++) {
        struct tier_query *query = &ahead->queries[first + count];
        struct scope *scope = scopes[count] = clear(ahead, first + count, client, &known);
        if (!scope ||
            !entries_probe_in_run(proxy->cache, scope->stored, query, proxy->now,
                                  &replies[count]) ||
            (query->command == TIER_PLAIN_GET && !rights_allow_get_hit(&scope->stored->rights)))
            break;
        note_hit(scope, query, replies[count].length);
        bytes += replies[count].length;
    }
    ahead->misses = count ? 0 : ahead->misses + 1;
    if (count == 0)
        return 0;

    entries_end_run(proxy->cache, replies, count);
    request_answer_all(client, replies, count);
    for (size_t i = 0; i < known.count; i++)
        if (known.scopes[i])
            thrift_note_batch(known.scopes[i]);
    if (verify_is_due(proxy)) {
        size_t at = random_below(&proxy->random, count);
        const struct ahead *sample = &ahead->requests[first + at];
        verify_read(scopes[at], sample->command, sample->bytes, ahead->queries[first + at]);
    }
    const struct ahead *last = &ahead->requests[first + count - 1];
    *length = (size_t)(last->bytes.data - ahead->requests[first].bytes.data) + last->bytes.length;
    ahead->next += count;
    proxy->counters.total_commands_processed += count;
    proxy->counters.keyspace_hits += count;
    client_note_command(client, last->command);
    return count;
}

void lookahead_take(struct lookahead *ahead, struct client *client, struct job *job)
{
    const struct ahead *each = &ahead->requests[ahead->next];
    job_start(job, client, request_of(ahead, each), each->command);
    job->key_at = each->key_at;
    job->hash = ahead->queries[ahead->next++].hash;
    job->slot = each->slot;
}
