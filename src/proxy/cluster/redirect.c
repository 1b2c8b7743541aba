#include "hearth/proxy/cluster/redirect.h"
#include "hearth/config/announce.h"

#include "hearth/proxy/route/retry.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

/* After this many in a row the nodes disagree, and need a moment. */
enum {
    IMMEDIATE_REDIRECTS = 3
};

static bool is_try_again(struct slice reply)
{
    return resp_error_is(reply, "TRYAGAIN Multiple keys request during rehashing of slot");
}

bool redirect_is_one(struct slice reply)
{
    return resp_error_is(reply, "MOVED ") || resp_error_is(reply, "ASK ") || is_try_again(reply);
}

/* The endpoint is HOST:PORT with no brackets. No host means that of the node that answered. */
static bool read_endpoint(struct slice text, const struct link *link, struct address *address)
{
    size_t host_length = text.length;
    while (host_length > 0 && text.data[--host_length] != ':')
        continue;
    struct slice host = {text.data, host_length};
    int64_t port;
    return text.length > 0 && slice_to_integer(slice_after(text, host_length + 1), &port) &&
           address_set(address, host.length ? host : slice_of(link_address(link)->host), port);
}

/* Redis puts off only a request with several keys. */
static bool has_several_keys(struct request *request)
{
    struct resp_request *parsed = &request->proxy->reparsed;
    resp_parse_trusted(buffer_slice(&request->bytes), parsed);
    struct key_walk keys = {.command = request->command, .request = parsed};
    size_t first = command_next_key(&keys);
    return first && command_next_key(&keys);
}

static void send_again(struct request *request, struct slice reply, const struct node *node)
{
    struct proxy *proxy = request->proxy;
    bool blocks = request->flags & COMMAND_BLOCKS;
    if (blocks && clock_now() > request->call.sent_at + proxy->config->upstream_timeout)
        request->first_sent_at = clock_now();
    proxy->counters.cluster_redirects++;
    request->may_have_run = false;
    if (request->asking_refused) {
        route_fail(request, "cannot reach a key whose slot is moving, since this user may not run "
                            "ASKING; give it +asking");
    } else if (clock_now() > request->first_sent_at + proxy->config->upstream_timeout) {
        struct slice last = resp_peek(reply).text;
        last = announce_is_wanted(proxy->config) ? slice_split(&last, ' ') : last;
        route_fail(request, "was redirected for longer than upstream-timeout, last by: %.*s",
                   SLICE_PRINT(last));
    } else if (!node || ++request->redirects > IMMEDIATE_REDIRECTS) {
        request->redirects = 0;
        retry_later(request);
    } else {
        request->asking = resp_error_is(reply, "ASK ");
        retry_soon(request, node);
    }
}

bool redirect_on_error(struct request *request, struct slice reply)
{
    struct proxy *proxy = request->proxy;
    if (resp_error_is(reply, "CLUSTERDOWN"))
        supervisor_doubt(proxy->shared->supervisor);
    /* Logins and the other exclusive commands have no keys, and are sent in ways of their own. */
    if (!request->bytes.data || command_is(request->command, TRAIT_EXCLUSIVE) ||
        !redirect_is_one(reply))
        return false;

    /* A script can return any error after it has written, and must not pass for the server. */
    bool scripted = request->command->flags & COMMAND_RUNS_CODE;
    struct slice words = resp_peek(reply).text;
    bool moved = slice_is(slice_split(&words, ' '), "MOVED");
    struct node *node = NULL;
    if (scripted && is_try_again(reply) && !has_several_keys(request))
        return false;
    if (!is_try_again(reply)) {
        int64_t slot;
        struct address address;
        if (!slice_to_integer(slice_split(&words, ' '), &slot) || slot < 0 || slot >= SLOT_COUNT ||
            !read_endpoint(words, request->link, &address))
            return false;
        if (scripted &&
            (slot != request->slot || address_equal(&address, link_address(request->link))))
            return false;
        request->slot = (int)slot;
        node =
            topology_follow(&proxy->topology, &address, moved ? request->slot : NO_SLOT, !scripted);
    }

    send_again(request, reply, node);
    return true;
}

/* A later read of its slot could be answered while this request is still being redirected. */
static bool may_be_redirected(const struct request *request)
{
    if (request->slot < 0 || !request->node_serial)
        return false;
    const struct node *owner = topology_node(&request->proxy->topology, request->slot);
    return request->put_off || !owner || owner->serial != request->node_serial ||
           !node_slot_is_settled(owner, request->slot);
}

bool redirect_allows_overlap(const struct client *client, const struct link *link, int slot,
                             bool changes)
{
    (void)link;
    for (const struct request *earlier = client->queue.oldest; earlier; earlier = earlier->next)
        if (earlier->state != REQUEST_ANSWERED &&
            (earlier->slot == slot || earlier->slot < 0 || slot < 0) &&
            (changes || (earlier->flags & COMMAND_CHANGES) || may_be_redirected(earlier)))
            return false;
    return true;
}
