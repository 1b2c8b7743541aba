#include "hearth/proxy/commands/multi_buffered.h"

#include "hearth/proxy/client/transaction.h"
#include "hearth/proxy/cluster/redirect.h"
#include "hearth/proxy/commands/presentation.h"
#include "hearth/proxy/route/binding.h"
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

static enum progress answer_error(struct client *client, const char *error)
{
    request_answer_error(client, error);
    return PROGRESS_DONE;
}

static struct slice aborted_by_watch(const struct client *client)
{
    return client->session.profile.protocol == 3 ? SLICE("_\r\n") : SLICE("*-1\r\n");
}

/* `cleared` is the link on which an EXEC has ended the watch, or NULL. */
static void end_transaction(struct client *client, const struct private_link *cleared)
{
    LIST_EACH(own, &client->binding.private_links, struct private_link, place) {
        if ((own->state & STATE_WATCH) && own != cleared && !link_has_ended_output(own->link)) {
            control_send(own->link, NULL, NULL, "UNWATCH");
            own->dirty = true;
        }
    }
    binding_change_state(client, NULL, 0, STATE_WATCH);
    transaction_clear(client);
}

static bool claim_slot(const struct job *job)
{
    int slot = route_slot_of_all_keys(job);
    return slot != MANY_SLOTS && transaction_claim_slot(job->client, slot);
}

static struct slice apply_watch(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct client *client = request->client;
    struct private_link *own = binding_link_of(request);
    if (own && !resp_is_error(reply))
        binding_change_state(client, own, STATE_WATCH, 0);
    else if (client && !(client->session.upstream_state & STATE_WATCH))
        transaction_clear(client);
    return reply;
}

static enum progress watch(struct job *job)
{
    if (job->client->transaction.buffered)
        return answer_error(job->client, "ERR WATCH inside MULTI is not allowed");
    if (!claim_slot(job))
        return answer_error(job->client, CROSSSLOT);
    job->filter = apply_watch;
    return forward_job(job);
}

static enum progress queue(struct job *job)
{
    struct client *client = job->client;
    if (command_is(job->command, TRAIT_EXCLUSIVE | TRAIT_SUBSCRIPTION) ||
        command_reaches_all_nodes(job->command)) {
        transaction_doom(client);
        request_refuse(client, "cannot run this command in a transaction over a cluster");
        return PROGRESS_DONE;
    }
    if (!claim_slot(job)) {
        transaction_doom(client);
        return answer_error(client, CROSSSLOT);
    }
    struct write_set writes = {0};
    forward_list_writes(job, &writes);
    transaction_queue(client, &writes, job->request->bytes);
    return answer(client, SLICE("+QUEUED\r\n"));
}

static void on_queued(void *context, struct slice reply)
{
    struct client *client = ((struct request *)context)->client;
    if (client && resp_is_error(reply))
        transaction_note_objection(client, reply);
}

/* An error while queueing means that nothing has run, so a redirect can be followed safely. */
static void explain_error(struct client *client, struct slice reply, struct buffer *out)
{
    struct slice objection = buffer_slice(&client->transaction.objection);
    struct slice cause = objection.length ? objection : reply;
    /* A watch cannot follow its key to another node. */
    if (redirect_is_one(cause))
        buffer_append(out, client->session.upstream_state & STATE_WATCH ? aborted_by_watch(client)
                                                                        : cause);
    else if (objection.length)
        resp_write_error(out, "EXECABORT Transaction discarded because of: %.*s",
                         SLICE_PRINT(resp_peek(objection).text));
    transaction_note_objection(client, SLICE(""));
}

static void on_executed(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct client *client = request->client;
    struct private_link *own = binding_link_of(request);
    struct buffer replacement = {0};
    if (own)
        binding_change_state(client, own, 0, STATE_MULTI);
    if (client && outcome == OUTCOME_ANSWERED && resp_is_error(reply))
        explain_error(client, reply, &replacement);
    forward_on_reply(call, replacement.data ? buffer_slice(&replacement) : reply, outcome);
    buffer_free(&replacement);
}

/* The commands wait for MULTI's reply: if it were refused, they would run one by one. */
static void on_opened(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct private_link *own = binding_link_of(request);
    if (resp_is_error(reply)) {
        forward_on_reply(call, reply, outcome == OUTCOME_LOST ? OUTCOME_UNSENT : outcome);
        return;
    }
    if (!own) {
        call->done = forward_on_reply;
        route_fail(request, "lost the connection for this transaction, which has not run");
        return;
    }
    binding_change_state(request->client, own, STATE_MULTI, 0);
    for (struct slice rest = buffer_slice(&request->client->transaction.commands); rest.length;)
        control_send_bytes(request->link, on_queued, request, resp_skip(&rest));
    call->done = on_executed;
    request_send(request, request->link, SLICE("*1\r\n$4\r\nEXEC\r\n"));
}

static void send_transaction(struct request *request, struct link *link)
{
    request->call.done = on_opened;
    request_send(request, link, SLICE("*1\r\n$5\r\nMULTI\r\n"));
}

static struct slice apply_exec(struct request *request, struct slice reply, struct buffer *out)
{
    if (request->client) {
        reply = presentation_filter_transaction(
            request, buffer_slice(&request->client->transaction.commands), reply, out);
        forward_settle_transaction(request, reply);
        end_transaction(request->client, resp_is_error(reply) ? NULL : binding_link_of(request));
    }
    return reply;
}

static enum progress execute(struct job *job)
{
    struct client *client = job->client;
    size_t watched_nodes = 0;
    LIST_EACH(own, &client->binding.private_links, struct private_link, place) {
        if (own->state & STATE_WATCH) {
            watched_nodes++;
            job->node = own->node;
        }
    }
    if (client->transaction.doomed || watched_nodes > 1) {
        bool doomed = client->transaction.doomed;
        end_transaction(client, NULL);
        return doomed ? answer_error(client,
                                     "EXECABORT Transaction discarded because of previous errors.")
                      : answer(client, aborted_by_watch(client));
    }
    job->slot = client->transaction.slot;
    job->filter = apply_exec;
    if (!route_decide(job))
        return PROGRESS_WAIT;
    struct request *request = forward_prepare(job);
    request->send = send_transaction;
    forward_send(job, request);
    return PROGRESS_DONE;
}

enum progress multi_buffered_run(struct job *job)
{
    struct client *client = job->client;
    enum command_role role = job->command->role;
    bool open = client->transaction.buffered;
    if (client->queue.oldest)
        return PROGRESS_WAIT;
    job->exclusive = true;
    /* The upstream will refuse these outside a transaction too, and in its own words. */
    if (!command_arity_fits(job->command, job->request->count) ||
        (job->command == &command_unknown && client->proxy->topology.catalog.complete)) {
        transaction_doom(client);
        if (role == ROLE_EXEC)
            end_transaction(client, NULL);
        return forward_job(job);
    }
    if (role == ROLE_WATCH)
        return watch(job);
    if (role == ROLE_MULTI && open)
        return answer_error(client, "ERR MULTI calls can not be nested");
    if ((role == ROLE_EXEC || role == ROLE_DISCARD) && !open)
        return answer_error(client, role == ROLE_EXEC ? "ERR EXEC without MULTI"
                                                      : "ERR DISCARD without MULTI");
    if (role == ROLE_EXEC)
        return execute(job);
    if (open && role != ROLE_DISCARD)
        return queue(job);
    if (role == ROLE_MULTI)
        transaction_begin_buffering(client);
    else
        end_transaction(client, NULL);
    return answer(client, SLICE("+OK\r\n"));
}
