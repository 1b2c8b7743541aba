#include "hearth/proxy/pool/shared_link.h"

#include <inttypes.h>

#include "hearth/proxy/client/client.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* An identity without clients keeps its links and replies for a while, for the next to come. */
#define IDENTITY_LINGER (600 * SECOND)
/* How far the feed must have got ahead of a silent link to show that the link is stuck. */
#define STALL_MARGIN (50 * MILLISECOND)
enum {
    LINGERING_LINKS = 64,
    LONGEST_LINGERING_PASSWORD = 16 * 1024,
    TOUCH_BATCH = 64
};

/* One hit in 200, on average, is passed on as a TOUCH. */
enum {
    FEWEST_HITS_PER_TOUCH = 120,
    MOST_HITS_PER_TOUCH = 280
};

static size_t close_scope(struct shared_link *shared)
{
    if (shared->node->feed.link)
        control_cancel(shared->node->feed.link, shared);
    size_t dropped = 0;
    if (shared->scope != TIER_NO_SCOPE)
        dropped = cache_close_scope(&shared->proxy->cache, shared->scope);
    shared->scope = TIER_NO_SCOPE;
    shared->rights = (struct link_rights){0};
    return dropped;
}

static void forget_link(struct shared_link *shared)
{
    shared->link = NULL;
    shared->tracked_for = 0;
    shared->script_sent_at = 0;
    shared->pinging = false;
}

static void on_ready(void *owner)
{
    ((struct shared_link *)owner)->doubted = false;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct shared_link *shared = owner;
    log_write(LOG_VERBOSE, "a shared link to %s is closed: %s",
              address_format(&shared->node->server->address).text, reason);
    shared->proxy->counters.dropped_flushed += close_scope(shared);
    forget_link(shared);
    if (outcome == OUTCOME_REFUSED && shared->doubted) {
        LIST_EACH(client, &shared->proxy->clients, struct client, place)
            if (client->profile.identity == shared->profile.identity)
                client_finish(client, "the upstream no longer accepts its login");
    }
    if (outcome != OUTCOME_UNSENT)
        shared->doubted = outcome == OUTCOME_LOST && shared->profile.identity->user.data;
}

struct shared_link *shared_link_get(struct proxy *proxy, struct node *node,
                                    const struct profile *profile)
{
    LIST_EACH(shared, &profile->identity->shared_links, struct shared_link, place)
        if (shared->node == node && profile_equal(&shared->profile, profile))
            return shared;
    struct shared_link *shared = memory_allocate(sizeof *shared);
    *shared = (struct shared_link){.node = node, .profile = *profile, .proxy = proxy};
    list_append(&profile->identity->shared_links, &shared->place);
    return shared;
}

struct link *shared_link_open(struct shared_link *shared)
{
    static const struct link_handler handler = {.ready = on_ready, .closed = on_closed};
    if (!shared->link) {
        struct handshake handshake = profile_handshake(&shared->profile);
        shared->link = link_open(shared->node->server, &handshake, &handler, shared);
    }
    return shared->link;
}

struct link *shared_link_surrender_link(struct shared_link *shared)
{
    struct link *link = shared->link;
    if (shared->tracked_for)
        control_send(link, NULL, NULL, "CLIENT TRACKING off");
    shared->proxy->counters.dropped_flushed += close_scope(shared);
    forget_link(shared);
    return link;
}

void shared_link_deny_fills(struct shared_link *shared, struct slice error)
{
    struct slice user = shared->profile.identity->user;
    if (control_is_denial(error))
        log_write(LOG_NOTICE, "reads of user %.*s are not cached: %.*s",
                  SLICE_PRINT(user.data ? user : SLICE("default")),
                  SLICE_PRINT(resp_peek(error).text));
    shared->proxy->counters.dropped_flushed += close_scope(shared);
    shared->rights.fills_denied = control_is_denial(error);
}

static void on_tracking(void *context, struct slice reply)
{
    struct shared_link *shared = context;
    if (!resp_is_error(reply))
        return;
    shared->tracked_for = 0;
    shared_link_deny_fills(shared, reply);
}

static void on_rights(void *context, struct slice reply)
{
    struct shared_link *shared = context;
    shared->rights_hidden = control_is_denial(reply);

    if (shared->rights_hidden)
        log_write(LOG_NOTICE, "ACL GETUSER is denied to Hearth, so MGET is not cached: a user's "
                              "selectors could forbid it for keys that are each allowed");
    shared->selectors = resp_is_error(reply) || resp_peek(resp_find(reply, "selectors")).number > 0;
    if (slice_equal(resp_peek(resp_find(reply, "commands")).text, SLICE("+@all")))
        shared->rights.get = shared->rights.mget = !shared->selectors;
    if (shared->selectors && shared->rights.mget_filled)
        shared->proxy->counters.dropped_flushed += close_scope(shared);
}

/* Not on 6.2, whose statistics would show the question as a change to the ACLs. */
static void ask_rights(struct shared_link *shared)
{
    struct link *feed = shared->node->feed.link;
    struct slice user =
        shared->profile.identity->user.data ? shared->profile.identity->user : SLICE("default");
    if (shared->rights_hidden || !server_info_is_at_least(link_server_info(feed), 7, 0))
        return;

    control_send(feed, on_rights, shared, "ACL GETUSER %b", user.data, user.length);
}

bool shared_link_can_cache(struct shared_link *shared)
{
    if (shared->scope != TIER_NO_SCOPE || shared->rights.fills_denied)
        return shared->scope != TIER_NO_SCOPE;
    const struct feed *feed = &shared->node->feed;
    int64_t target =
        feed->setup.mode == FEED_TRACKING ? link_server_info(feed->link)->client_id : 0;
    struct link *link = shared_link_open(shared);
    if (target && target != shared->tracked_for)
        control_send(link, on_tracking, shared, "CLIENT TRACKING on OPTIN REDIRECT %" PRId64,
                     target);
    shared->tracked_for = target;
    shared->scope = tier_open_scope(shared->proxy->cache.tier);
    if (shared->scope != TIER_NO_SCOPE)
        ask_rights(shared);
    return shared->scope != TIER_NO_SCOPE;
}

/* Even an error shows that the link is alive. */
static void on_pong(void *context, struct slice reply)
{
    (void)reply;
    struct shared_link *shared = context;
    shared->pinging = false;
    client_wake_waiting(shared->proxy);
}

static void ping(struct shared_link *shared)
{
    if (!shared->pinging)
        control_send(shared->link, on_pong, shared, "PING");
    shared->pinging = true;
}

void shared_link_request_fence(struct shared_link *shared, uint64_t time)
{
    if (shared->node->feed.fenced_at < time)
        feed_request_fence(&shared->node->feed, time);
    if (shared_link_proved_at(shared) < time)
        ping(shared);
}

bool shared_link_is_stalled(const struct shared_link *shared)
{
    if (!shared->link || !shared->node->feed.link || !link_server_info(shared->link))
        return false;
    uint64_t silent_since = link_silent_since(shared->link);
    return silent_since != NEVER &&
           link_proved_at(shared->node->feed.link) > silent_since + STALL_MARGIN;
}

static void on_redirect_tried(void *context, struct slice reply)
{
    struct shared_link *shared = context;
    bool allowed = slice_contains(reply, SLICE("does not exist"));
    shared->rights.redirects = allowed ? PERMISSION_GRANTED : PERMISSION_DENIED;
    if (control_is_setback(reply))
        shared->rights.redirects = PERMISSION_UNKNOWN;
    else
        client_wake_waiting(shared->proxy);
}

enum permission shared_link_may_redirect(struct shared_link *shared)
{
    if (shared->rights.redirects == PERMISSION_UNKNOWN) {
        shared->rights.redirects = PERMISSION_ASKED;
        control_send(shared_link_open(shared), on_redirect_tried, shared,
                     "CLIENT TRACKING on REDIRECT -1");
    }
    return shared->rights.redirects;
}

static void on_touched(void *context, struct slice reply)
{
    struct shared_link *shared = context;
    shared->rights.touches_denied |= resp_error_is(reply, "NOPERM");
}

static void send_touches(struct shared_link *shared)
{
    if (shared->touch_count && shared->link) {
        struct buffer command = {0};
        resp_write_array(&command, 1 + shared->touch_count);
        resp_write_bulk(&command, SLICE("TOUCH"));
        buffer_append(&command, buffer_slice(&shared->touches));
        control_send_bytes(shared->link, on_touched, shared, buffer_slice(&command));
        shared->proxy->counters.touched_keys += shared->touch_count;
        buffer_free(&command);
    }
    buffer_clear(&shared->touches);
    shared->touch_count = 0;
}

void shared_link_touch(struct shared_link *shared, struct slice key)
{
    shared->proxy->hits_until_touch =
        FEWEST_HITS_PER_TOUCH +
        (unsigned)random_below(&shared->proxy->random, MOST_HITS_PER_TOUCH - FEWEST_HITS_PER_TOUCH);
    if (!shared->proxy->config->upstream_touch || shared->profile.no_touch ||
        shared->rights.touches_denied)
        return;
    resp_write_bulk(&shared->touches, key);
    /* A cluster would refuse a batch that spans slots. */
    if (++shared->touch_count == TOUCH_BATCH || worker_is_clustered(shared->proxy))
        send_touches(shared);
}

static void destroy(struct shared_link *shared)
{
    shared->proxy->counters.dropped_flushed += close_scope(shared);
    if (shared->link)
        link_release(shared->link);
    list_remove(&shared->place);
    buffer_free(&shared->touches);
    free(shared);
}

static void destroy_identity(struct identity *identity)
{
    LIST_EACH(shared, &identity->shared_links, struct shared_link, place)
        destroy(shared);
    identity_free(identity);
}

size_t shared_links_forget(struct proxy *proxy, const struct node *node)
{
    size_t dropped = 0;
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        LIST_EACH(shared, &identity->shared_links, struct shared_link, place)
            if (!node || shared->node == node)
                dropped += close_scope(shared);
    return dropped;
}

void shared_links_remove(struct proxy *proxy, const struct node *node)
{
    LIST_EACH(identity, &proxy->identities, struct identity, place) {
        LIST_EACH(shared, &identity->shared_links, struct shared_link, place)
            if (!node || shared->node == node)
                destroy(shared);
        if (!node)
            identity_free(identity);
    }
}

static void maintain(struct shared_link *shared, uint64_t now)
{
    uint64_t interval = shared->proxy->config->max_staleness / HEARTBEATS_PER_LEASE;
    send_touches(shared);
    if (shared->doubted && shared->profile.identity->holders > 0)
        shared_link_open(shared);
    else if (!shared->link)
        destroy(shared);
    else if (shared->scope != TIER_NO_SCOPE && shared_link_proved_at(shared) < now - interval / 2)
        ping(shared);
}

/* How many links it may hold to any one node, or zero if it has clients. */
static size_t lingering_weight(const struct identity *identity)
{
    const struct node *node = NULL;
    size_t weight = 0;
    LIST_EACH(shared, &identity->shared_links, struct shared_link, place) {
        node = node ? node : shared->node;
        weight += shared->node == node ? 1 : 0;
    }
    return identity->holders ? 0 : weight + (weight == 0);
}

void shared_links_trim(struct proxy *proxy)
{
    uint64_t now = clock_now();
    size_t lingering = 0;
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        lingering += lingering_weight(identity);
    LIST_EACH(identity, &proxy->identities, struct identity, place) {
        if (identity->holders == 0 &&
            (lingering > LINGERING_LINKS || now > identity->released_at + IDENTITY_LINGER ||
             identity->password.length > LONGEST_LINGERING_PASSWORD)) {
            lingering -= lingering_weight(identity);
            destroy_identity(identity);
        }
    }
}

void shared_links_maintain(struct proxy *proxy)
{
    uint64_t now = clock_now();
    shared_links_trim(proxy);
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        LIST_EACH(shared, &identity->shared_links, struct shared_link, place)
            maintain(shared, now);
}
