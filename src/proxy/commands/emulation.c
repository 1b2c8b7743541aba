#include "hearth/proxy/commands/emulation.h"

#include "hearth/proxy/commands/connection.h"
#include "hearth/proxy/commands/multi_buffered.h"
#include "hearth/proxy/commands/tracking.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

/*
 * A RESP2 subscriber may run next to nothing, but only the node that it is subscribed on knows
 * that. So that node alone is asked, unless it would redirect the command first.
 */
static enum progress refuse_subscriber(struct job *job)
{
    if (!job->key_at) {
        job->flags &= ~(unsigned)(COMMAND_BLOCKS | COMMAND_STATEFUL);
        return forward_job(job);
    }
    struct error error;
    error_set(
        &error,
        "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "
        "are allowed in this context",
        job->command->name);
    request_answer_error(job->client, error.text);
    return PROGRESS_DONE;
}

static enum progress refuse(struct job *job, const char *text)
{
    request_refuse(job->client, text);
    return PROGRESS_DONE;
}

enum progress emulation_hide_cluster(struct job *job)
{
    struct client *client = job->client;
    const struct command *command = job->command;
    enum command_role role = command->role;
    /* A server finds a subcommand unknown before it looks at the client's state. */
    if (role == ROLE_WITHHELD)
        return client->queue.oldest ? PROGRESS_WAIT : connection_run(job);
    if (!command_is(command, TRAIT_SUBSCRIPTION) && role != ROLE_PING && role != ROLE_RESET) {
        if (client->queue.holds[HOLD_SUBSCRIPTION])
            return PROGRESS_WAIT;
        if (client_is_resp2_subscriber(client))
            return refuse_subscriber(job);
    }
    if (command_is(command, TRAIT_OF_CLUSTER) ||
        (role == ROLE_UNKNOWN_STATE && !(job->flags & COMMAND_CONTAINER))) {
        request_answer_error(client, "ERR This instance has cluster support disabled");
        return PROGRESS_DONE;
    }
    if (command_is(command, TRAIT_TRANSACTION))
        return multi_buffered_run(job);
    if (client->transaction.buffered || !command_arity_fits(command, job->request->count))
        return PROGRESS_FORWARD;
    if (role == ROLE_TUNNEL)
        return refuse(job, "cannot run this command over a cluster");
    if (role == ROLE_TRACKING && tracking_needs_one_server(job->request))
        return refuse(job, "offers neither REDIRECT nor OPTOUT over a cluster");
    return PROGRESS_FORWARD;
}
