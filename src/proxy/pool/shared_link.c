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
    LINGERING_LANES = 64,
    LONGEST_LINGERING_PASSWORD = 16 * 1024,
    TOUCH_BATCH = 64
};

/* One hit in 200, on average, is passed on as a TOUCH. */
enum {
    FEWEST_HITS_PER_TOUCH = 120,
    MOST_HITS_PER_TOUCH = 280
};

static size_t close_scope(struct lane *lane)
{
    if (lane->node->feed.link)
        control_cancel(lane->node->feed.link, lane);
    size_t dropped = 0;
    if (lane->scope != TIER_NO_SCOPE)
        dropped = cache_close_scope(&lane->proxy->cache, lane->scope);
    lane->scope = TIER_NO_SCOPE;
    lane->rights = (struct lane_rights){0};
    return dropped;
}

static void forget_link(struct lane *lane)
{
    lane->link = NULL;
    lane->tracked_for = 0;
    lane->script_sent_at = 0;
    lane->pinging = false;
}

static void on_ready(void *owner)
{
    ((struct lane *)owner)->doubted = false;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct lane *lane = owner;
    log_write(LOG_VERBOSE, "a shared link to %s is closed: %s",
              address_format(&lane->node->server->address).text, reason);
    lane->proxy->counters.dropped_flushed += close_scope(lane);
    forget_link(lane);
    if (outcome == OUTCOME_REFUSED && lane->doubted) {
        LIST_EACH(client, &lane->proxy->clients, struct client, place)
            if (client->profile.identity == lane->profile.identity)
                client_finish(client, "the upstream no longer accepts its login");
    }
    if (outcome != OUTCOME_UNSENT)
        lane->doubted = outcome == OUTCOME_LOST && lane->profile.identity->user.data;
}

struct lane *lane_get(struct proxy *proxy, struct node *node, const struct profile *profile)
{
    LIST_EACH(lane, &profile->identity->lanes, struct lane, place)
        if (lane->node == node && profile_equal(&lane->profile, profile))
            return lane;
    struct lane *lane = memory_allocate(sizeof *lane);
    *lane = (struct lane){.node = node, .profile = *profile, .proxy = proxy};
    list_append(&profile->identity->lanes, &lane->place);
    return lane;
}

struct link *lane_link(struct lane *lane)
{
    static const struct link_handler handler = {.ready = on_ready, .closed = on_closed};
    if (!lane->link) {
        struct greeting greeting = profile_greeting(&lane->profile);
        lane->link = link_open(lane->node->server, &greeting, &handler, lane);
    }
    return lane->link;
}

struct link *lane_surrender_link(struct lane *lane)
{
    struct link *link = lane->link;
    if (lane->tracked_for)
        control_send(link, NULL, NULL, "CLIENT TRACKING off");
    lane->proxy->counters.dropped_flushed += close_scope(lane);
    forget_link(lane);
    return link;
}

void lane_deny_fills(struct lane *lane, struct slice error)
{
    struct slice user = lane->profile.identity->user;
    if (control_is_denial(error))
        log_write(LOG_NOTICE, "reads of user %.*s are not cached: %.*s",
                  SLICE_PRINT(user.data ? user : SLICE("default")),
                  SLICE_PRINT(resp_peek(error).text));
    lane->proxy->counters.dropped_flushed += close_scope(lane);
    lane->rights.fills_denied = control_is_denial(error);
}

static void on_tracking(void *context, struct slice reply)
{
    struct lane *lane = context;
    if (!resp_is_error(reply))
        return;
    lane->tracked_for = 0;
    lane_deny_fills(lane, reply);
}

static void on_rights(void *context, struct slice reply)
{
    struct lane *lane = context;
    lane->rights_hidden = control_is_denial(reply);

    if (lane->rights_hidden)
        log_write(LOG_NOTICE, "ACL GETUSER is denied to Hearth, so MGET is not cached: a user's "
                              "selectors could forbid it for keys that are each allowed");
    lane->selectors = resp_is_error(reply) || resp_peek(resp_find(reply, "selectors")).number > 0;
    if (slice_equal(resp_peek(resp_find(reply, "commands")).text, SLICE("+@all")))
        lane->rights.get = lane->rights.mget = !lane->selectors;
    if (lane->selectors && lane->rights.mget_filled)
        lane->proxy->counters.dropped_flushed += close_scope(lane);
}

/* Not on 6.2, whose statistics would show the question as a change to the ACLs. */
static void ask_rights(struct lane *lane)
{
    struct link *feed = lane->node->feed.link;
    struct slice user =
        lane->profile.identity->user.data ? lane->profile.identity->user : SLICE("default");
    if (lane->rights_hidden || !acquaintance_is_at_least(link_acquaintance(feed), 7, 0))
        return;

    control_send(feed, on_rights, lane, "ACL GETUSER %b", user.data, user.length);
}

bool lane_can_cache(struct lane *lane)
{
    if (lane->scope != TIER_NO_SCOPE || lane->rights.fills_denied)
        return lane->scope != TIER_NO_SCOPE;
    const struct feed *feed = &lane->node->feed;
    int64_t target =
        feed->terms.mode == FEED_TRACKING ? link_acquaintance(feed->link)->client_id : 0;
    struct link *link = lane_link(lane);
    if (target && target != lane->tracked_for)
        control_send(link, on_tracking, lane, "CLIENT TRACKING on OPTIN REDIRECT %" PRId64, target);
    lane->tracked_for = target;
    lane->scope = tier_open_scope(lane->proxy->cache.tier);
    if (lane->scope != TIER_NO_SCOPE)
        ask_rights(lane);
    return lane->scope != TIER_NO_SCOPE;
}

/* Even an error shows that the link is alive. */
static void on_pong(void *context, struct slice reply)
{
    (void)reply;
    struct lane *lane = context;
    lane->pinging = false;
    client_wake_waiting(lane->proxy);
}

static void ping(struct lane *lane)
{
    if (!lane->pinging)
        control_send(lane->link, on_pong, lane, "PING");
    lane->pinging = true;
}

void lane_request_fence(struct lane *lane, uint64_t time)
{
    if (lane->node->feed.fenced_at < time)
        feed_request_fence(&lane->node->feed, time);
    if (lane_proved_at(lane) < time)
        ping(lane);
}

bool lane_is_stalled(const struct lane *lane)
{
    if (!lane->link || !lane->node->feed.link || !link_acquaintance(lane->link))
        return false;
    uint64_t silent_since = link_silent_since(lane->link);
    return silent_since != NEVER &&
           link_proved_at(lane->node->feed.link) > silent_since + STALL_MARGIN;
}

static void on_redirect_tried(void *context, struct slice reply)
{
    struct lane *lane = context;
    bool allowed = slice_contains(reply, SLICE("does not exist"));
    lane->rights.redirects = allowed ? PERMISSION_GRANTED : PERMISSION_DENIED;
    if (control_is_setback(reply))
        lane->rights.redirects = PERMISSION_UNKNOWN;
    else
        client_wake_waiting(lane->proxy);
}

enum permission lane_may_redirect(struct lane *lane)
{
    if (lane->rights.redirects == PERMISSION_UNKNOWN) {
        lane->rights.redirects = PERMISSION_ASKED;
        control_send(lane_link(lane), on_redirect_tried, lane, "CLIENT TRACKING on REDIRECT -1");
    }
    return lane->rights.redirects;
}

static void on_touched(void *context, struct slice reply)
{
    struct lane *lane = context;
    lane->rights.touches_denied |= resp_error_is(reply, "NOPERM");
}

static void send_touches(struct lane *lane)
{
    if (lane->touch_count && lane->link) {
        struct buffer command = {0};
        resp_write_array(&command, 1 + lane->touch_count);
        resp_write_bulk(&command, SLICE("TOUCH"));
        buffer_append(&command, buffer_slice(&lane->touches));
        control_send_bytes(lane->link, on_touched, lane, buffer_slice(&command));
        lane->proxy->counters.touched_keys += lane->touch_count;
        buffer_free(&command);
    }
    buffer_clear(&lane->touches);
    lane->touch_count = 0;
}

void lane_touch(struct lane *lane, struct slice key)
{
    lane->proxy->hits_until_touch =
        FEWEST_HITS_PER_TOUCH +
        (unsigned)random_below(&lane->proxy->random, MOST_HITS_PER_TOUCH - FEWEST_HITS_PER_TOUCH);
    if (!lane->proxy->config->upstream_touch || lane->profile.no_touch ||
        lane->rights.touches_denied)
        return;
    resp_write_bulk(&lane->touches, key);
    /* A cluster would refuse a batch that spans slots. */
    if (++lane->touch_count == TOUCH_BATCH || worker_is_clustered(lane->proxy))
        send_touches(lane);
}

static void destroy(struct lane *lane)
{
    lane->proxy->counters.dropped_flushed += close_scope(lane);
    if (lane->link)
        link_release(lane->link);
    list_remove(&lane->place);
    buffer_free(&lane->touches);
    free(lane);
}

static void destroy_identity(struct identity *identity)
{
    LIST_EACH(lane, &identity->lanes, struct lane, place)
        destroy(lane);
    identity_free(identity);
}

size_t lanes_forget(struct proxy *proxy, const struct node *node)
{
    size_t dropped = 0;
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        LIST_EACH(lane, &identity->lanes, struct lane, place)
            if (!node || lane->node == node)
                dropped += close_scope(lane);
    return dropped;
}

void lanes_remove(struct proxy *proxy, const struct node *node)
{
    LIST_EACH(identity, &proxy->identities, struct identity, place) {
        LIST_EACH(lane, &identity->lanes, struct lane, place)
            if (!node || lane->node == node)
                destroy(lane);
        if (!node)
            identity_free(identity);
    }
}

static void maintain(struct lane *lane, uint64_t now)
{
    uint64_t interval = lane->proxy->config->max_staleness / HEARTBEATS_PER_LEASE;
    send_touches(lane);
    if (lane->doubted && lane->profile.identity->holders > 0)
        lane_link(lane);
    else if (!lane->link)
        destroy(lane);
    else if (lane->scope != TIER_NO_SCOPE && lane_proved_at(lane) < now - interval / 2)
        ping(lane);
}

/* How many links it may hold to any one node, or zero if it has clients. */
static size_t lingering_weight(const struct identity *identity)
{
    const struct node *node = NULL;
    size_t weight = 0;
    LIST_EACH(lane, &identity->lanes, struct lane, place) {
        node = node ? node : lane->node;
        weight += lane->node == node ? 1 : 0;
    }
    return identity->holders ? 0 : weight + (weight == 0);
}

void lanes_trim(struct proxy *proxy)
{
    uint64_t now = clock_now();
    size_t lingering = 0;
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        lingering += lingering_weight(identity);
    LIST_EACH(identity, &proxy->identities, struct identity, place) {
        if (identity->holders == 0 &&
            (lingering > LINGERING_LANES || now > identity->released_at + IDENTITY_LINGER ||
             identity->password.length > LONGEST_LINGERING_PASSWORD)) {
            lingering -= lingering_weight(identity);
            destroy_identity(identity);
        }
    }
}

void lanes_maintain(struct proxy *proxy)
{
    uint64_t now = clock_now();
    lanes_trim(proxy);
    LIST_EACH(identity, &proxy->identities, struct identity, place)
        LIST_EACH(lane, &identity->lanes, struct lane, place)
            maintain(lane, now);
}
