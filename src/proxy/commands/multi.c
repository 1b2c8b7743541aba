#include "hearth/proxy/commands/multi.h"

#include "hearth/proxy/commands/connection.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"

/* The session commands that were queued take effect now, each by its own element of the reply. */
static struct slice conclude_queued(struct client *client, struct slice reply, struct buffer *out)
{
    struct slice queued = buffer_slice(&client->transaction.commands);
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
        session_conclude(client, resp_skip(&queued), element, out);
    }
    buffer_append(out, rest);
    return buffer_slice(out);
}

/* Any answer to EXEC ends an open transaction, even a refusal. */
static struct slice conclude_exec(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    if (!(client->upstream_state & STATE_MULTI)) {
        /* Redis answers so when it refuses EXEC itself, and then it forgets the watched keys. */
        if (resp_error_is(reply, "EXECABORT"))
            client_forget_transaction(client);
        return reply;
    }
    forward_settle_writes(request, &client->transaction.writes, resp_error_is(reply, "EXECABORT"));
    reply = conclude_queued(client, reply, out);
    client_forget_transaction(client);
    return reply;
}

static struct slice follow_reply(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    enum command_role role = request->command->role;
    if (client && role == ROLE_EXEC)
        return conclude_exec(request, reply, out);
    if (!client || resp_is_error(reply))
        return reply;
    if (role == ROLE_MULTI)
        client->upstream_state |= STATE_MULTI;
    else if (role == ROLE_WATCH)
        client->upstream_state |= STATE_WATCH;
    else
        client_forget_transaction(client);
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
