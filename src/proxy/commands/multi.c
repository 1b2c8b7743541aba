#include "hearth/proxy/commands/multi.h"

#include "hearth/proxy/client/transaction.h"
#include "hearth/proxy/commands/connection.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"

/* The session commands that were queued take effect now, each by its own element of the reply. */
static struct slice apply_queued(const struct request *request, struct slice reply,
                                 struct buffer *out)
{
    struct slice queued = buffer_slice(&request->client->transaction.commands);
    struct slice rest = reply;
    if (queued.length == 0 || resp_read(&rest).type != RESP_AGGREGATE)
        return reply;
    buffer_append(out, (struct slice){reply.data, reply.length - rest.length});
    for (int64_t index = 0; queued.length && rest.length; index++) {
        while (slice_starts_with(rest, SLICE(">")))
            buffer_append(out, resp_skip(&rest));
        struct slice element = resp_skip(&rest);
        if (resp_peek(queued).number != index) {
            buffer_append(out, element);
            continue;
        }
        resp_read(&queued);
        connection_apply(request, resp_skip(&queued), element, out);
    }
    buffer_append(out, rest);
    return buffer_slice(out);
}

static void end_transaction(struct client *client)
{
    transaction_clear(client);
    binding_change_state(client, NULL, 0, STATE_MULTI | STATE_WATCH);
}

/*
 * Any answer to EXEC ends an open transaction, even a refusal. Outside one, Redis says EXECABORT
 * when it refuses EXEC itself, and then it forgets the watched keys.
 */
static struct slice apply_exec(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    bool ends = client_is_in_multi(client) || resp_error_is(reply, "EXECABORT");
    forward_settle_transaction(request, reply);
    reply = apply_queued(request, reply, out);
    if (ends)
        end_transaction(client);
    return reply;
}

static struct slice follow_reply(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    enum command_role role = request->command->role;
    if (client && role == ROLE_EXEC)
        return apply_exec(request, reply, out);
    if (!client || resp_is_error(reply))
        return reply;
    if (role == ROLE_MULTI || role == ROLE_WATCH)
        binding_change_state(client, NULL, role == ROLE_MULTI ? STATE_MULTI : STATE_WATCH, 0);
    else if (request->privately)
        end_transaction(client);
    return reply;
}

enum progress multi_run(struct job *job)
{
    job->filter = follow_reply;
    /* Queued session commands change how everything after EXEC is handled. */
    job->exclusive =
        job->command->role == ROLE_EXEC && buffer_length(&job->client->transaction.commands);
    return forward_job(job);
}
