#include "hearth/proxy/pool/rights.h"

#include <inttypes.h>

#include "hearth/proxy/pool/shared_link.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"

/* The questions that closing the scope cancels have its rights as their context. */
static struct scope *scope_of(void *rights)
{
    return CONTAINER_OF(rights, struct scope, rights);
}

static void decide_mixing(struct scope *scope, bool allowed)
{
    scope->rights.mixing = allowed ? PERMISSION_GRANTED : PERMISSION_DENIED;
    if (!allowed && scope->rights.mget_filled) {
        scope->proxy->counters.dropped_flushed += scope_close(scope);
        scope->rights.mixing = PERMISSION_DENIED;
    }
}

static void on_user(void *context, struct slice reply)
{
    struct scope *scope = context;
    scope->rights_hidden = control_is_denial(reply);
    if (scope->rights_hidden)
        log_write(LOG_NOTICE, "ACL GETUSER is denied to Hearth, so MGET is not cached: a user's "
                              "selectors could forbid it for keys that are each allowed");
    /* A rule such as +get|name allows a command for one first argument. */
    struct slice commands = resp_peek(resp_find(reply, "commands")).text;
    bool plain = !resp_is_error(reply) && resp_peek(resp_find(reply, "selectors")).number == 0 &&
                 !slice_contains(commands, SLICE("get|"));
    if (plain && slice_equal(commands, SLICE("+@all")))
        scope->rights.get = scope->rights.mget = true;
    decide_mixing(scope, plain);
}

/* Not on 6.2, whose statistics would show the question as a change to the ACLs. */
void rights_ask(struct scope *scope)
{
    struct link *feed = scope->node->feed.link;
    struct slice user = identity_user(scope->profile.identity);
    if (scope->rights_hidden) {
        scope->rights.mixing = PERMISSION_DENIED;
    } else if (server_info_is_at_least(link_server_info(feed), 7, 0)) {
        scope->rights.mixing = PERMISSION_ASKED;
        control_send(feed, on_user, scope, "ACL GETUSER %b", user.data, user.length);
    }
}

static bool refuses_command(struct slice reply)
{
    return resp_is_error(reply) && !resp_error_is(reply, "MOVED") &&
           !resp_error_is(reply, "NOPERM this user has no permissions to access one of the keys");
}

static void on_get_tried(void *context, struct slice reply)
{
    if (refuses_command(reply))
        decide_mixing(scope_of(context), false);
}

static void on_mget_tried(void *context, struct slice reply)
{
    decide_mixing(scope_of(context), !refuses_command(reply));
}

/* Redis 6.2 has no selectors, and no rule for a first argument can match a random one. */
void rights_note_mget_fill(struct scope *scope)
{
    scope->rights.mget_filled = true;
    if (scope->rights.mixing != PERMISSION_UNKNOWN)
        return;
    scope->rights.mixing = PERMISSION_ASKED;
    struct link *link = shared_link_current(scope)->link;
    uint64_t name = random_next(&scope->proxy->random);
    control_send(link, on_get_tried, &scope->rights, "GET __hearth__:%" PRIx64, name);
    control_send(link, on_mget_tried, &scope->rights, "MGET __hearth__:%" PRIx64, name);
}

void rights_deny_fills(struct scope *scope, struct slice error)
{
    if (control_is_denial(error))
        log_write(LOG_NOTICE, "reads of user %.*s are not cached: %.*s",
                  SLICE_PRINT(identity_user(scope->profile.identity)),
                  SLICE_PRINT(resp_peek(error).text));
    scope->proxy->counters.dropped_flushed += scope_close(scope);
    scope->rights.fills_denied = control_is_denial(error);
}

static void on_redirect_tried(void *context, struct slice reply)
{
    struct scope *scope = scope_of(context);
    bool allowed = slice_contains(reply, SLICE("does not exist"));
    scope->rights.redirects = allowed ? PERMISSION_GRANTED : PERMISSION_DENIED;
    if (control_is_setback(reply))
        scope->rights.redirects = PERMISSION_UNKNOWN;
    else
        scope->proxy->pool.handler->progressed(scope->proxy);
}

enum permission rights_may_redirect(struct scope *scope)
{
    if (scope->rights.redirects == PERMISSION_UNKNOWN) {
        scope->rights.redirects = PERMISSION_ASKED;
        control_send(shared_link_current(scope)->link, on_redirect_tried, &scope->rights,
                     "CLIENT TRACKING on REDIRECT -1");
    }
    return scope->rights.redirects;
}
