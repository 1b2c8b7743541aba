#include "hearth/proxy/read/fast_get.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/client/request.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/pool/touch.h"
#include "hearth/proxy/read/freshness.h"

/* After this much, the client's backlog is looked at again. */
#define MOST_REPLY_BYTES (256 * KIBIBYTE)

/* After this many misses in a row the traffic is cold, and looking twice would be a waste. */
enum {
    MOST_MISSES = 3
};

static void look_ahead(struct fast_get *run, const struct proxy *proxy, struct slice input)
{
    size_t count = 0;
    for (; count < FAST_GET_LENGTH; count++) {
        run->starts[count] = input.data;
        size_t length = resp_parse_get(input, &run->keys[count]);
        if (length == 0 || !freshness_is_for_caching(proxy, run->keys[count]))
            break;
        run->hashes[count] = hash_bytes(run->keys[count]);
        input = slice_after(input, length);
    }
    run->starts[count] = input.data;
    run->next = run->misses = 0;
    run->count = count;
    tier_prefetch(proxy->cache.tier, run->hashes, count);
}

/* Stops before the first miss. */
static size_t collect_hits(struct fast_get *run, struct scope *scope, struct slice *replies)
{
    struct proxy *proxy = scope->proxy;
    struct tier_query query = {.arguments = SLICE(""), .scope = scope->number, .is_probe = true};
    size_t count = 0;
    for (size_t bytes = 0; run->next + count < run->count && bytes < MOST_REPLY_BYTES; count++) {
        query.key = run->keys[run->next + count];
        query.hash = run->hashes[run->next + count];
        query.stamp = stamps_read(proxy->cache.stamps, query.hash);
        struct tier_hit hit;
        if (tier_lookup(proxy->cache.tier, &query, proxy->now, &hit) != TIER_HIT)
            break;
        replies[count] = hit.reply;
        bytes += hit.reply.length;
        hotkeys_note(proxy->hotkeys, query.key, query.hash, proxy->now);
        touch_note_hit(scope, query.key);
    }
    return count;
}

size_t fast_get_run(struct fast_get *run, struct client *client, struct slice input, size_t *length)
{
    struct proxy *proxy = client->proxy;
    if (client->life.state != CLIENT_READY || client->session.reply_mode != REPLIES_ON ||
        client->input.parser.checked || client->input.unreachable || proxy->routing->has_slots)
        return 0;
    while (run->next < run->count && run->starts[run->next] != input.data)
        run->next++;
    if (run->next == run->count)
        look_ahead(run, proxy, input);
    struct scope *scope =
        run->count && run->misses < MOST_MISSES ? freshness_clear_scope(client) : NULL;
    struct slice replies[FAST_GET_LENGTH];
    size_t count = scope ? collect_hits(run, scope, replies) : 0;
    run->misses = count ? 0 : run->misses + 1;
    if (count == 0)
        return 0;

    request_answer_all(client, replies, count);
    run->next += count;
    *length = (size_t)(run->starts[run->next] - input.data);
    proxy->counters.total_commands_processed += count;
    proxy->counters.keyspace_hits += count;
    client_note_command(client, &command_table[TIER_PLAIN_GET]);
    return count;
}
