#include "hearth/proxy/read/fast_get.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/cache/entries.h"
#include "hearth/proxy/client/request.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/thrift.h"
#include "hearth/proxy/read/verify.h"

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
    entries_prefetch(proxy->cache, run->hashes, count);
}

/* Stops before the first miss, and before a key that the client may be writing. */
static size_t collect_hits(const struct fast_get *run, const struct client *client,
                           struct scope *scope, struct slice *replies)
{
    struct proxy *proxy = scope->proxy;
    struct entries_run wanted = {run->keys + run->next, run->hashes + run->next,
                                 run->count - run->next, MOST_REPLY_BYTES};
    for (size_t i = 0; client->queue.written && i < wanted.count; i++)
        if (request_may_be_writing(client, wanted.hashes[i]))
            wanted.count = i;
    size_t count = entries_probe_run(proxy->cache, scope->stored, &wanted, proxy->now, replies);
    if (!rights_allow_get_hit(&scope->stored->rights))
        return 0;
    for (size_t i = 0; i < count; i++) {
        hotkeys_note(proxy->hotkeys, wanted.keys[i], wanted.hashes[i], proxy->now);
        touch_note_hit(scope, wanted.keys[i]);
        thrift_note_hit(scope, wanted.keys[i], replies[i].length);
    }
    thrift_note_batch(scope);
    return count;
}

size_t fast_get_run(struct fast_get *run, struct client *client, struct slice input, size_t *length)
{
    struct proxy *proxy = client->proxy;
    if (client->life.state != CLIENT_READY || client_is_doubted(client) ||
        client->session.reply_mode != REPLIES_ON || client->input.parser.checked ||
        client->input.unreachable || proxy->routing->has_slots)
        return 0;
    while (run->next < run->count && run->starts[run->next] != input.data)
        run->next++;
    if (run->next == run->count)
        look_ahead(run, proxy, input);
    struct scope *scope =
        run->count && run->misses < MOST_MISSES ? freshness_clear_scope(client) : NULL;
    struct slice replies[FAST_GET_LENGTH];
    size_t count = scope ? collect_hits(run, client, scope, replies) : 0;
    run->misses = count ? 0 : run->misses + 1;
    if (count == 0)
        return 0;

    request_answer_all(client, replies, count);
    if (verify_is_due(proxy)) {
        size_t at = run->next + random_below(&proxy->random, count);
        verify_read(
            scope, &command_table[TIER_PLAIN_GET],
            (struct slice){run->starts[at], (size_t)(run->starts[at + 1] - run->starts[at])},
            fetch_mget_query(run->keys[at], false));
    }
    run->next += count;
    *length = (size_t)(run->starts[run->next] - input.data);
    proxy->counters.total_commands_processed += count;
    proxy->counters.keyspace_hits += count;
    client_note_command(client, &command_table[TIER_PLAIN_GET]);
    return count;
}
