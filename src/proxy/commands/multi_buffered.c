#include "hearth/proxy/commands/multi_buffered.h"

#include "hearth/proxy/cluster/redirect.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

#define CROSSSLOT "CROSSSLOT Keys in request don't hash to the same slot"

static enum progress answer(struct client *client, struct slice reply)
{
    request_answer(client, reply);
    return PROGRESS_DONE;
}

static enum progress refuse(struct client *client, const char *error, bool dooms)
{
    client->transaction.doomed |= dooms;
    request_answer_error(client, error);
    return PROGRESS_DONE;
}

/* `watches_cleared` says that an EXEC has done so upstream. */
static void end_transaction(struct client *client, bool watches_cleared)
{
    LIST_EACH(own, &client->private_links, struct private_link, place) {
        if (own->watching && !watches_cleared) {
            control_send(own->link, NULL, NULL, "UNWATCH");
            own->dirty = true;
        }
        own->watching = false;
    }
    client_forget_transaction(client);
}

/* All the keys of a transaction, watched ones too, must be in one slot. */
static bool claim_slot(const struct job *job)
{
    struct transaction *transaction = &job->client->transaction;
    int slot = route_slot_of_all_keys(job);
    if (slot == MANY_SLOTS ||
        (slot != NO_SLOT && transaction->slot != NO_SLOT && slot != transaction->slot))
        return false;
    if (slot != NO_SLOT)
        transaction->slot = slot;
    return true;
}

static struct slice conclude_watch(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct client *client = request->client;
    if (client && !resp_is_error(reply) && link_owner(request->link)) {
        ((struct private_link *)link_owner(request->link))->watching = true;
        client->upstream_state |= STATE_WATCH;
    } else if (client && !(client->upstream_state & STATE_WATCH)) {
        client->transaction.slot = NO_SLOT;
    }
    return reply;
}

static enum progress watch(struct job *job)
{
    if (job->client->upstream_state & STATE_MULTI)
        return refuse(job->client, "ERR WATCH inside MULTI is not allowed", false);
    if (!claim_slot(job))
        return refuse(job->client, CROSSSLOT, false);
    job->filter = conclude_watch;
    return forward_job(job);
}

static enum progress queue(struct job *job)
{
    struct client *client = job->client;
    struct transaction *transaction = &client->transaction;
    const struct command *command = job->command;
    if (command->role >= ROLE_FIRST_EXCLUSIVE || command->spread >= SPREAD_ALL_SAME)
        return refuse(client, "ERR Hearth cannot run this command in a transaction over a cluster",
                      true);
    if (!claim_slot(job))
        return refuse(client, CROSSSLOT, true);
    forward_list_writes(job, &transaction->writes);
    buffer_append(&transaction->commands, job->request->bytes);
    return answer(client, SLICE("+QUEUED\r\n"));
}

static void on_queued(void *context, struct slice reply)
{
    struct client *client = ((struct request *)context)->client;
    if (client && resp_is_error(reply) && buffer_length(&client->transaction.objection) == 0)
        buffer_append(&client->transaction.objection, reply);
}

/* An error while queueing means that nothing has run, so a redirect can be followed safely. */
static void on_executed(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct client *client = request->client;
    struct buffer replacement = {0};
    if (client && outcome == OUTCOME_ANSWERED && resp_is_error(reply)) {
        struct slice objection = buffer_slice(&client->transaction.objection);
        struct slice cause = objection.length ? objection : reply;
        /* A watch cannot follow its key to another node. */
        if (redirect_is_one(cause) && (client->upstream_state & STATE_WATCH))
            buffer_append(&replacement,
                          client->profile.protocol == 3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
        else if (redirect_is_one(cause))
            buffer_append(&replacement, cause);
        else if (objection.length)
            resp_write_error(&replacement, "EXECABORT Transaction discarded because of: %.*s",
                             SLICE_PRINT(resp_peek(objection).text));
        buffer_clear(&client->transaction.objection);
    }
    forward_on_reply(call, replacement.data ? buffer_slice(&replacement) : reply, outcome);
    buffer_free(&replacement);
}

/* The commands wait for MULTI's reply: if it were refused, they would run one by one. */
static void on_opened(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    if (resp_is_error(reply)) {
        forward_on_reply(call, reply, outcome == OUTCOME_LOST ? OUTCOME_UNSENT : outcome);
        return;
    }
    if (!request->client || !link_owner(request->link)) {
        call->done = forward_on_reply;
        route_fail(request, "lost the connection for this transaction, which has not run");
        return;
    }
    for (struct slice rest = buffer_slice(&request->client->transaction.commands); rest.length;)
        control_send_bytes(request->link, on_queued, request, resp_skip(&rest));
    call->done = on_executed;
    request_send(request, request->link, buffer_slice(&request->bytes));
}

static void send_transaction(struct request *request, struct link *link)
{
    request->call.done = on_opened;
    request_send(request, link, SLICE("*1\r\n$5\r\nMULTI\r\n"));
}

static struct slice conclude_exec(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct client *client = request->client;
    if (client) {
        forward_settle_writes(request, &client->transaction.writes,
                              resp_error_is(reply, "EXECABORT"));
        end_transaction(client, !resp_is_error(reply));
    }
    return reply;
}

static enum progress execute(struct job *job)
{
    struct client *client = job->client;
    size_t watched_nodes = 0;
    LIST_EACH(own, &client->private_links, struct private_link, place) {
        watched_nodes += own->watching ? 1 : 0;
        job->node = own->watching ? own->node : job->node;
    }
    if (client->transaction.doomed || watched_nodes > 1) {
        bool doomed = client->transaction.doomed;
        end_transaction(client, false);
        if (doomed)
            return refuse(client, "EXECABORT Transaction discarded because of previous errors.",
                          false);
        return answer(client, client->profile.protocol == 3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
    }
    job->slot = client->transaction.slot;
    job->filter = conclude_exec;
    if (!route_decide(job))
        return PROGRESS_WAIT;
    struct request *request = forward_prepare(job);
    request->send = send_transaction;
    forward_send(job, request);
    return PROGRESS_DONE;
}

enum progress batch_run(struct job *job)
{
    struct client *client = job->client;
    enum command_role role = job->command->role;
    bool open = client->upstream_state & STATE_MULTI;
    if (client->oldest)
        return PROGRESS_WAIT;
    job->exclusive = true;
    /* The upstream will refuse these outside a transaction too, and in its own words. */
    if (!command_arity_fits(job->command, job->request->count) ||
        (job->command == &command_unknown && client->proxy->topology.catalog.complete)) {
        client->transaction.doomed |= open;
        if (role == ROLE_EXEC)
            end_transaction(client, false);
        return forward_job(job);
    }
    if (role == ROLE_WATCH)
        return watch(job);
    if (role == ROLE_MULTI && open)
        return refuse(client, "ERR MULTI calls can not be nested", false);
    if ((role == ROLE_EXEC || role == ROLE_DISCARD) && !open)
        return refuse(client,
                      role == ROLE_EXEC ? "ERR EXEC without MULTI" : "ERR DISCARD without MULTI",
                      false);
    if (role == ROLE_EXEC)
        return execute(job);
    if (open && role != ROLE_DISCARD)
        return queue(job);
    if (role == ROLE_MULTI)
        client->upstream_state |= STATE_MULTI;
    else
        end_transaction(client, false);
    return answer(client, SLICE("+OK\r\n"));
}
