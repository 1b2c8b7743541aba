#include "hearth/proxy/pool/shared_link.h"

#include <inttypes.h>

#include "hearth/base/assert.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"

/* How far the feed must have got ahead of a silent link to show that the link is stuck. */
#define STALL_MARGIN (50 * MILLISECOND)

/* The oldest that is free, so that the one which registers keys comes back into use. */
static void choose_current(struct scope *scope)
{
    if (scope->current)
        scope->current->used_at = clock_now();
    scope->current = NULL;
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        if (shared->waiters == 0 && (!scope->current || shared == scope->tracker))
            scope->current = shared;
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
    list_remove(&shared->place);
    choose_current(scope);
    free(shared);
    return link;
}

static void on_ready(void *owner)
{
    ((struct shared_link *)owner)->scope->doubted = false;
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
    scope->redirects = PERMISSION_UNKNOWN;
    destroy(shared);
    if (outcome == OUTCOME_REFUSED && scope->doubted)
        proxy->pool.handler->login_lost(proxy, scope->profile.identity);
    if (outcome != OUTCOME_UNSENT)
        scope->doubted = outcome == OUTCOME_LOST && scope->profile.identity->user.data;
}

struct shared_link *shared_link_current(struct scope *scope)
{
    static const struct link_handler handler = {.ready = on_ready, .closed = on_closed};
    if (scope->current)
        return scope->current;
    struct shared_link *shared = memory_allocate(sizeof *shared);
    struct handshake handshake = profile_handshake(&scope->profile);
    *shared = (struct shared_link){
        .scope = scope, .link = link_open(scope->node->server, &handshake, &handler, shared)};
    list_append(&scope->links, &shared->place);
    return scope->current = shared;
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
    scope->tracker = NULL;
    scope->tracked_for = 0;
    scope_close(scope);
    if (control_is_denial(reply) && !slice_contains(reply, SLICE("does not exist")) &&
        scope_open(scope) == SCOPE_OPEN)
        rights_deny_fills(scope, reply);
}

void shared_link_track(struct scope *scope, int64_t feed_id)
{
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

bool shared_link_is_stalled(const struct scope *scope)
{
    const struct link *link = shared_link_peek(scope);
    if (!link || !scope->node->feed || !link_server_info(link))
        return false;
    uint64_t silent_since = link_silent_since(link);
    return silent_since != NEVER && scope->node->feed->answered_at > silent_since + STALL_MARGIN;
}

bool shared_link_is_held_by_script(const struct scope *scope)
{
    return shared_link_is_stalled(scope) && scope->current->script_sent_at &&
           scope->current->script_sent_at >= link_proved_at(scope->current->link);
}

void shared_links_expire(struct scope *scope, uint64_t now)
{
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        if (shared != scope->current && shared != scope->tracker && shared->waiters == 0 &&
            now > shared->used_at + IDLE_LINK_LIFE)
            link_release(destroy(shared));
}

void shared_links_release(struct scope *scope)
{
    LIST_EACH(shared, &scope->links, struct shared_link, place)
        link_release(destroy(shared));
}
