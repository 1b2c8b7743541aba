#include "hearth/proxy/pool/rights.h"

#include "hearth/proxy/pool/shared_link.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* It holds the scope that it is about, and may be answered on another worker than it came from. */
struct question {
    struct call call;
    struct proxy *hearer;
    struct cache_scope *stored;
    struct feed_state *feed;
    bool is_last;
};

static struct question *create_question(const struct scope *scope, struct proxy *hearer)
{
    struct question *question = memory_allocate(sizeof *question);
    *question = (struct question){
        .hearer = hearer, .stored = scope->stored, .feed = feed_state_hold(scope->node->feed)};
    cache_scope_hold(hearer->shared->cache, scope->stored);
    return question;
}

static void free_question(struct question *question)
{
    question->hearer->counters.dropped_flushed +=
        cache_scope_release(question->hearer->cache, question->stored);
    feed_state_release(question->feed);
    free(question);
}

/* What MGET has filled must go. */
static void forbid_mixing(const struct question *question)
{
    struct proxy *proxy = question->hearer;
    struct cache_scope *stored = question->stored;
    stored->rights.mixing = PERMISSION_DENIED;
    if (stored->rights.mget_filled)
        proxy->counters.dropped_flushed += cache_scope_close_unmixed(proxy->cache, stored);
}

static void on_user(void *context, struct slice reply)
{
    struct question *question = context;
    struct rights *rights = &question->stored->rights;
    if (control_is_denial(reply) && !atomic_exchange(&question->feed->hides_users, true))
        log_write(LOG_NOTICE, "ACL GETUSER is denied to Hearth, so MGET is not cached: a user's "
                              "selectors could forbid it for keys that are each allowed");
    /* A rule such as +get|name allows a command for one first argument. */
    struct slice commands = resp_peek(resp_find(reply, "commands")).text;
    if (commands.length == 0 || resp_peek(resp_find(reply, "selectors")).number > 0 ||
        slice_contains(commands, SLICE("get|"))) {
        forbid_mixing(question);
    } else {
        if (slice_equal(commands, SLICE("+@all")))
            rights->get = rights->mget = true;
        rights->mixing = PERMISSION_GRANTED;
    }
    free_question(question);
}

static bool claim_question(struct rights *rights)
{
    enum permission unknown = PERMISSION_UNKNOWN;
    return atomic_compare_exchange_strong(&rights->mixing, &unknown, PERMISSION_ASKED);
}

/* Not on 6.2, whose statistics would show the question as a change to the ACLs. */
void rights_ask(struct scope *scope)
{
    struct shared_state *shared = scope->proxy->shared;
    struct feed_state *feed = scope->node->feed;
    if (!feed->describes_users || !claim_question(&scope->stored->rights))
        return;
    if (feed->hides_users) {
        scope->stored->rights.mixing = PERMISSION_DENIED;
        return;
    }
    const struct slice words[] = {SLICE("ACL"), SLICE("GETUSER"),
                                  identity_user(scope->profile.identity)};
    struct buffer command = {0};
    resp_write_command(&command, words, COUNT_OF(words));
    supervisor_ask(shared->supervisor, feed, buffer_slice(&command), on_user,
                   create_question(scope, shared->workers[0]));
    buffer_free(&command);
}

static void on_tried(struct call *call, struct slice reply, enum outcome outcome)
{
    (void)outcome;
    struct question *question = CONTAINER_OF(call, struct question, call);
    enum permission asked = PERMISSION_ASKED;
    if (resp_is_error(reply) && !resp_error_is(reply, "MOVED") &&
        !resp_error_is(reply, "NOPERM this user has no permissions to access one of the keys"))
        forbid_mixing(question);
    else if (question->is_last)
        atomic_compare_exchange_strong(&question->stored->rights.mixing, &asked,
                                       PERMISSION_GRANTED);
    free_question(question);
}

static void try_command(struct scope *scope, struct slice name, bool is_last)
{
    struct question *question = create_question(scope, scope->proxy);
    question->call = (struct call){.done = on_tried, .sent_at = scope->proxy->now};
    question->is_last = is_last;
    int64_t key = (int64_t)random_next(&scope->proxy->random);
    struct digits digits;
    const struct slice words[] = {name, slice_from_integer(key, &digits)};
    resp_write_command(link_send(shared_link_current(scope)->link, &question->call), words,
                       COUNT_OF(words));
}

/* Redis 6.2 has no selectors, and no rule for a first argument can match a random one. */
void rights_note_mget_fill(struct scope *scope)
{
    struct rights *rights = &scope->stored->rights;
    if (!rights->mget_filled)
        rights->mget_filled = true;
    if (!scope->node->feed->describes_users && claim_question(rights)) {
        try_command(scope, SLICE("GET"), false);
        try_command(scope, SLICE("MGET"), true);
    }
}

void rights_deny_fills(struct scope *scope, struct slice error)
{
    if (!atomic_exchange(&scope->stored->rights.fills_denied, true))
        log_write(LOG_NOTICE, "reads of user %.*s are not cached: %.*s",
                  SLICE_PRINT(identity_user(scope->profile.identity)),
                  SLICE_PRINT(resp_peek(error).text));
}

static void on_redirect_tried(void *context, struct slice reply)
{
    struct scope *scope = context;
    bool allowed = slice_contains(reply, SLICE("does not exist"));
    scope->redirects = allowed ? PERMISSION_GRANTED : PERMISSION_DENIED;
    if (control_is_setback(reply))
        scope->redirects = PERMISSION_UNKNOWN;
    else
        wakeup_send(&scope->proxy->progress);
}

enum permission rights_may_redirect(struct scope *scope)
{
    if (scope->redirects == PERMISSION_UNKNOWN) {
        scope->redirects = PERMISSION_ASKED;
        control_send(shared_link_current(scope)->link, on_redirect_tried, scope,
                     "CLIENT TRACKING on REDIRECT -1");
    }
    enum permission permission = scope->redirects;
    /* A denial is asked about again, since the user's rights may change. */
    if (permission == PERMISSION_DENIED)
        scope->redirects = PERMISSION_UNKNOWN;
    return permission;
}
