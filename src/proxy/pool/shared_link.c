#include "hearth/proxy/pool/shared_link.h"

#include <inttypes.h>

#include "hearth/base/assert.h"
#include "hearth/base/hash.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/invalidation.h"

/* How far the feed must have got ahead of a silent link to show that the link is stuck. */
#define STALL_MARGIN (50 * MILLISECOND)

/* More would only spread what is slow over more connections. */
enum {
    MOST_STEERED_LINKS = 4
};

static bool is_in_use(const struct shared_link *shared)
{
    return shared->waiters == 0 && !shared->is_withdrawn && !shared->is_companion;
}

static void set_current(struct scope *scope, struct shared_link *shared)
{
    if (scope->current)
        scope->current->used_at = clock_now();
    scope->current = shared;
}

/* The one that registers keys if it is free, or else the oldest that is. */
static struct shared_link *find_free(const struct scope *scope, bool may_be_congested)
{
    struct shared_link *found = NULL;
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        if (is_in_use(shared) && (!found || shared == scope->tracker) &&
            (may_be_congested || !link_is_congested(shared->link, scope->proxy->now)))
            found = shared;
    return found;
}

static void choose_current(struct scope *scope)
{
    set_current(scope, find_free(scope, true));
}

/* Returns its link, which the caller must deal with. */
static struct link *destroy(struct shared_link *shared)
{
    struct scope *scope = shared->scope;
    struct link *link = shared->link;
    if (shared->waiters)
        private_link_end_use(scope->proxy);
    if (shared == scope->tracker) {
        scope->tracker = NULL;
        scope->tracked_for = 0;
    }
    link_login_end(&shared->login);
    list_remove(&shared->place);
    if (shared == scope->current)
        choose_current(scope);
    free(shared);
    return link;
}

bool shared_link_is_watched(const struct shared_link *shared)
{
    const struct server_info *server = link_server_info(shared->link);
    const struct feed_state *feed = shared->scope->node->feed;
    uint64_t watched = feed ? feed->run_id : 0;
    return !server || !server->run_id || !watched || server->run_id == watched;
}

/* Where the user may not ask which server this is, the feed looks for a balancer in its stead. */
static void on_ready(void *owner)
{
    struct shared_link *shared = owner;
    struct feed_state *feed = shared->scope->node->feed;
    shared->scope->doubted = false;
    if (feed && feed->run_id && feed->run_id != link_server_info(shared->link)->run_id)
        feed_state_signal(feed, &feed->census_wanted);
}

static void on_key_changed(void *context, struct slice key)
{
    struct scope *scope = context;
    struct proxy *proxy = scope->proxy;
    proxy->counters.invalidations++;
    proxy->counters.dropped_invalidated +=
        cache_forget(proxy->cache, hash_bytes(key)) != FORGOT_NOTHING;
}

static bool on_push(void *owner, struct slice frame)
{
    struct scope *scope = ((struct shared_link *)owner)->scope;
    enum invalidation_kind kind = invalidation_read(frame, on_key_changed, scope);
    if (kind == INVALIDATED_EVERYTHING || kind == INVALIDATED_GARBLED)
        scope_close(scope);
    return frame.data[0] == '>';
}

static void on_refused(void *owner)
{
    link_login_on_refused(&((struct shared_link *)owner)->login);
}

static void stop_tracking(struct scope *scope)
{
    scope->tracker = NULL;
    scope->tracked_for = 0;
    scope_close(scope);
}

static enum offer offer(struct link_login *login, const struct link_login *taker, bool is_wanted)
{
    struct shared_link *shared = CONTAINER_OF(login, struct shared_link, login);
    struct scope *scope = shared->scope;
    const struct identity *identity = scope->profile.identity;
    bool is_needed = identity->clients > 1 && !link_login_has_shared(identity, login);
    if (shared->is_companion || (taker->is_for_long && is_needed))
        return OFFER_NONE;
    if (is_wanted && !shared->is_withdrawn) {
        shared->is_withdrawn = true;
        choose_current(scope);
    }
    if (is_wanted && shared == scope->tracker) {
        control_send(shared->link, NULL, NULL, "CLIENT TRACKING off");
        stop_tracking(scope);
    }
    /* It is never offered at first sight, so that an idle private link goes before it. */
    bool is_idle = link_server_info(shared->link) && !link_oldest_call(shared->link);
    return shared->is_withdrawn && shared->waiters == 0 && is_idle ? OFFER_NOW : OFFER_LATER;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct shared_link *shared = owner;
    struct scope *scope = shared->scope;
    struct proxy *proxy = scope->proxy;
    log_write(LOG_VERBOSE, "a shared link to %s is closed: %s",
              address_format(&scope->node->server->address).text, reason);
    /* A link that could not be opened says nothing about what the others have fetched. */
    if (outcome == OUTCOME_LOST || outcome == OUTCOME_REFUSED || shared == scope->tracker)
        scope_close(scope);
    if (outcome == OUTCOME_LOST)
        identity_doubt(scope->profile.identity);
    scope->redirects = PERMISSION_UNKNOWN;
    destroy(shared);
    if (outcome == OUTCOME_REFUSED && scope->doubted)
        proxy->pool.handler->login_lost(proxy, scope->profile.identity);
    if (outcome != OUTCOME_UNSENT)
        scope->doubted = outcome == OUTCOME_LOST && scope->profile.identity->user.data;
}

static struct shared_link *create(struct scope *scope, bool is_companion)
{
    static const struct link_handler plain = {
        .ready = on_ready, .closed = on_closed, .refused = on_refused};
    static const struct link_handler companion = {
        .ready = on_ready, .on_frame = on_push, .closed = on_closed, .refused = on_refused};
    struct shared_link *shared = memory_allocate(sizeof *shared);
    struct profile profile = scope->profile;
    profile.protocol = is_companion ? 3 : profile.protocol;
    *shared = (struct shared_link){.scope = scope,
                                   .login = {.proxy = scope->proxy,
                                             .node = scope->node,
                                             .profile = &profile,
                                             .offer = offer,
                                             .is_shared = !is_companion},
                                   .is_companion = is_companion};
    shared->link =
        link_login_open(&shared->login, true, is_companion ? &companion : &plain, shared);
    shared->login.profile = &scope->profile;
    list_append(&scope->links, &shared->place);
    return shared;
}

struct shared_link *shared_link_current(struct scope *scope)
{
    if (!scope->current)
        scope->current = create(scope, false);
    return scope->current;
}

void shared_link_steer(struct scope *scope)
{
    struct shared_link *current = scope->current;
    if (!current || ((!scope->tracker || scope->tracker == current) &&
                     !link_is_congested(current->link, scope->proxy->now)))
        return;
    size_t count = 0;
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        count += is_in_use(shared);
    struct shared_link *better = find_free(scope, false);
    if (!better && count < MOST_STEERED_LINKS)
        better = create(scope, false);
    if (better && better != current)
        set_current(scope, better);
}

struct shared_link *shared_link_find(const struct identity *identity, uint64_t serial)
{
    LIST_EACH(scope, &identity->scopes, struct scope, place)
        LIST_EACH(shared, &scope->links, struct shared_link, place)
            if (link_serial(shared->link) == serial)
                return shared;
    return NULL;
}

bool shared_link_add_waiter(struct shared_link *shared)
{
    if (shared->waiters == 0 && !private_link_begin_use(shared->scope->proxy))
        return false;
    shared->waiters++;
    choose_current(shared->scope);
    return true;
}

void shared_link_remove_waiter(struct shared_link *shared)
{
    ASSERT(shared->waiters > 0);
    if (--shared->waiters > 0)
        return;
    private_link_end_use(shared->scope->proxy);
    shared->used_at = clock_now();
    choose_current(shared->scope);
}

static void on_tracking(void *context, struct slice reply)
{
    struct scope *scope = context;
    if (!resp_is_error(reply))
        return;
    stop_tracking(scope);
    if (control_is_denial(reply) && !slice_contains(reply, SLICE("does not exist")) &&
        scope_open(scope) == SCOPE_OPEN)
        rights_deny_fills(scope, reply);
}

static void track_inline(struct scope *scope)
{
    if (scope->tracker && scope->tracker->is_companion)
        return;
    struct shared_link *companion = NULL;
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        companion = shared->is_companion ? shared : companion;
    scope->tracker = companion ? companion : create(scope, true);
    control_send(scope->tracker->link, on_tracking, scope, "CLIENT TRACKING on OPTIN");
}

void shared_link_track(struct scope *scope)
{
    if (scope->feed.tracks_inline) {
        track_inline(scope);
        return;
    }
    int64_t feed_id = scope->feed.client_id;
    struct shared_link *shared = shared_link_current(scope);
    if (feed_id != scope->tracked_for || shared != scope->tracker)
        control_send(shared->link, on_tracking, scope, "CLIENT TRACKING on OPTIN REDIRECT %" PRId64,
                     feed_id);
    scope->tracker = shared;
    scope->tracked_for = feed_id;
}

/* Even an error shows that the link is alive. */
static void on_pong(void *context, struct slice reply)
{
    (void)reply;
    struct shared_link *shared = context;
    shared->pinging = false;
    scope_prove(shared->scope);
}

void shared_link_ping(struct shared_link *shared)
{
    if (shared->pinging)
        return;
    control_send(shared->link, on_pong, shared, "PING");
    tally_add(&shared->scope->node->tally, TRAFFIC_FENCES, 1);
    shared->pinging = true;
}

static bool is_stalled(const struct scope *scope, const struct link *link)
{
    if (!link || !scope->node->feed || !link_server_info(link))
        return false;
    uint64_t silent_since = link_silent_since(link);
    return silent_since != NEVER && scope->node->feed->answered_at > silent_since + STALL_MARGIN;
}

bool shared_link_is_stalled(const struct scope *scope)
{
    return is_stalled(scope, shared_link_peek(scope));
}

bool shared_link_is_held_by_script(const struct scope *scope, const struct link *link)
{
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        if ((!link || shared->link == link) && link_has_script(shared->link) &&
            is_stalled(scope, shared->link))
            return true;
    return false;
}

/* It may find the right one next time. Behind a balancer there is no feed, and no right one. */
static bool is_astray(const struct shared_link *shared)
{
    return !shared_link_is_watched(shared) && shared->scope->node->feed->audited_at &&
           shared->scope->node->feed->mode != FEED_NONE;
}

void shared_links_expire(struct scope *scope, uint64_t now)
{
    bool is_wanted = !list_is_empty(&scope->proxy->pool.refused_logins);
    LIST_EACH(shared, &scope->links, struct shared_link, place) {
        if (shared->is_withdrawn && !is_wanted) {
            shared->is_withdrawn = false;
            choose_current(scope);
        }
        if (shared->waiters || shared->is_withdrawn)
            continue;
        if (is_astray(shared) && shared == scope->tracker)
            stop_tracking(scope);
        bool is_spare =
            shared != scope->current && shared != scope->tracker && !link_oldest_call(shared->link);
        if (is_astray(shared) || (is_spare && now > shared->used_at + IDLE_LINK_LIFE))
            link_release(destroy(shared));
    }
}

void shared_links_release(struct scope *scope)
{
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        link_release(destroy(shared));
}
