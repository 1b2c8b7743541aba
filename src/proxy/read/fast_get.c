#include "hearth/proxy/read/fast_get.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/read/lookup.h"

/* After this much, the client's backlog is looked at again. */
#define MOST_REPLY_BYTES (256 * KIBIBYTE)

/* After this many misses in a row the traffic is cold, and looking twice would be a waste. */
enum {
    MOST_STUMBLES = 3
};

static void look_ahead(struct sprint *sprint, const struct proxy *proxy, struct slice input)
{
    size_t count = 0;
    for (; count < SPRINT_LENGTH; count++) {
        sprint->starts[count] = input.data;
        size_t length = resp_parse_get(input, &sprint->keys[count]);
        if (length == 0 || !read_is_for_caching(proxy, sprint->keys[count]))
            break;
        sprint->hashes[count] = hash_bytes(sprint->keys[count]);
        input = slice_after(input, length);
    }
    sprint->starts[count] = input.data;
    sprint->next = sprint->stumbles = 0;
    sprint->count = count;
    tier_prefetch(proxy->cache.tier, sprint->hashes, count);
}

/* Stops before the first miss. */
static size_t collect_hits(struct sprint *sprint, struct lane *lane, struct slice *replies)
{
    struct proxy *proxy = lane->proxy;
    struct tier_query query = {.arguments = SLICE(""), .scope = lane->scope, .is_probe = true};
    size_t count = 0;
    for (size_t bytes = 0; sprint->next + count < sprint->count && bytes < MOST_REPLY_BYTES;
         count++) {
        query.key = sprint->keys[sprint->next + count];
        query.hash = sprint->hashes[sprint->next + count];
        query.stamp = commons_stamp(proxy->commons, query.hash);
        struct tier_hit hit;
        if (tier_lookup(proxy->cache.tier, &query, proxy->now, &hit) != TIER_HIT)
            break;
        replies[count] = hit.reply;
        bytes += hit.reply.length;
        hotkeys_note(proxy->hotkeys, query.key, query.hash, proxy->now);
        lane_note_hit(lane, query.key);
    }
    return count;
}

size_t sprint_run(struct sprint *sprint, struct client *client, struct slice input, size_t *length)
{
    struct proxy *proxy = client->proxy;
    if (!client->profile.identity || client->reply_mode != REPLIES_ON || client->parser.checked ||
        client->unreachable || worker_is_clustered(proxy))
        return 0;
    while (sprint->next < sprint->count && sprint->starts[sprint->next] != input.data)
        sprint->next++;
    if (sprint->next == sprint->count)
        look_ahead(sprint, proxy, input);
    struct lane *lane =
        sprint->count && sprint->stumbles < MOST_STUMBLES ? read_clear_lane(client) : NULL;
    struct slice replies[SPRINT_LENGTH];
    size_t count = lane ? collect_hits(sprint, lane, replies) : 0;
    sprint->stumbles = count ? 0 : sprint->stumbles + 1;
    if (count == 0)
        return 0;

    request_answer_all(client, replies, count);
    sprint->next += count;
    *length = (size_t)(sprint->starts[sprint->next] - input.data);
    proxy->counters.total_commands_processed += count;
    proxy->counters.keyspace_hits += count;
    atomic_store_explicit(&client->card.command, command_table[TIER_PLAIN_GET].name,
                          memory_order_relaxed);
    return count;
}
