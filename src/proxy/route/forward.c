#include "hearth/proxy/route/forward.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/cluster/redirect.h"
#include "hearth/proxy/rescue.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

void forward_settle_writes(struct request *request, struct write_set *writes, bool refused)
{
    struct proxy *proxy = request->proxy;
    proxy->counters.dropped_written += cache_settle_write(&proxy->cache, writes, refused);
    if (request->client && (writes->flags & COMMAND_SCRIPT))
        request->client->fence_after = clock_now();
    write_set_free(writes);
}

/* It takes effect at EXEC, whose reply has its own as an element. */
static void note_queued(struct client *client, struct request *request)
{
    struct transaction *transaction = &client->transaction;
    write_set_merge(&transaction->writes, &request->writes);
    if (request->command->role >= ROLE_FIRST_SESSION) {
        resp_write_integer(&transaction->commands, (int64_t)transaction->count);
        buffer_append(&transaction->commands, buffer_slice(&request->bytes));
    }
    transaction->count++;
}

/* Decides whether the client can carry on, and whether it may be told that the request failed. */
static void judge_failure(struct request *request, enum outcome outcome)
{
    /* For a change of profile, the handshake's error is the very answer that was sought. */
    if (outcome == OUTCOME_DECLINED && request->command->role >= ROLE_FIRST_SESSION)
        return;
    request->proxy->counters.upstream_errors++;
    const char *reason = NULL;
    if (outcome == OUTCOME_LOST && (request->begun || (request->flags & COMMAND_CHANGES))) {
        reason = "the outcome of its request is unknown";
        request->muted = true;
    } else if (outcome == OUTCOME_REFUSED) {
        reason = "the upstream no longer accepts its login";
    } else if (request->flags & COMMAND_STATEFUL) {
        reason = "a command that its later ones rely on has failed";
    }
    request->last = reason != NULL;
    if (reason && request->client)
        client_finish(request->client, reason);
}

void forward_on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct client *client = request->client;
    call->done = forward_on_reply;
    bool refused = outcome == OUTCOME_ANSWERED && !request->begun && resp_is_error(reply);
    if (refused && redirect_follow(request, reply))
        return;
    if (refused && (resp_error_is(reply, "READONLY You can't write against a read only") ||
                    (worker_is_clustered(request->proxy) && resp_error_is(reply, "CLUSTERDOWN"))))
        topology_doubt(&request->proxy->topology);

    if (client && (client->upstream_state & STATE_MULTI) && request->privately &&
        slice_equal(reply, SLICE("+QUEUED\r\n"))) {
        note_queued(client, request);
        request_finish(request, reply);
        return;
    }
    if (request->writes.flags && (outcome <= OUTCOME_ANSWERED || outcome == OUTCOME_LOST))
        forward_settle_writes(request, &request->writes, refused);
    if (outcome == OUTCOME_PIECE) {
        request_show(request, reply);
        return;
    }
    if (outcome != OUTCOME_ANSWERED)
        judge_failure(request, outcome);
    if (!request->filter) {
        request_finish(request, reply);
        return;
    }
    struct buffer filtered = {0};
    request_finish(request, request->filter(request, reply, &filtered));
    buffer_free(&filtered);
}

void forward_list_writes(const struct job *job, struct write_set *writes)
{
    const struct command_keys *keys = &job->command->keys;
    writes->flags |= job->flags & (COMMAND_WRITES | COMMAND_OPAQUE);
    if (!(job->flags & COMMAND_WRITES) || job->key_at == 0)
        return;
    write_set_add(writes, job->hash);
    if ((job->flags & COMMAND_FIRST_KEY_ONLY) ||
        (keys->first == keys->last && keys->more == MORE_NONE))
        return;
    struct key_walk walk = job_keys(job);
    for (size_t at; (at = command_next_key(&walk));)
        if (at != job->key_at)
            write_set_add(writes, hash_bytes(job_argument(job, at)));
}

/* The client's own later reads must miss, and then they queue behind this write. */
static void begin_write(struct request *request, const struct job *job)
{
    struct proxy *proxy = request->proxy;
    if (job->flags & COMMAND_OPAQUE)
        request_hold(request, HOLD_HITS);
    forward_list_writes(job, &request->writes);
    proxy->counters.dropped_written += cache_forget_all(&proxy->cache, &request->writes);
}

struct request *forward_prepare(const struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    struct request *request = request_create(client, job->command, job->request->bytes.length);
    request->flags = job->flags;
    request->slot = job->slot;
    request->privately = job->privately;
    request->filter = job->filter;
    request->call.done = forward_on_reply;
    request->call.blocks = job->flags & COMMAND_BLOCKS;
    request->call.timed = !request->call.blocks;
    /* What is sent unasked can be told from a reply only when it is whole. */
    request->call.in_pieces =
        !job->filter && !(client->upstream_state & (STATE_SUBSCRIBED | STATE_MONITOR));

    if (job->flags & (COMMAND_WRITES | COMMAND_OPAQUE))
        begin_write(request, job);
    if (job->exclusive)
        request_hold(request, HOLD_ALL);
    if (job->privately && (job->flags & COMMAND_STATEFUL))
        request_hold(request, HOLD_SHARING);
    if (request->call.blocks) {
        client->blocked = true;
        client->info.slot = job->slot;
    }
    if (job->command->role >= ROLE_FIRST_EXCLUSIVE || worker_is_clustered(proxy) ||
        rescue_is_possible(request))
        buffer_append(&request->bytes, job->request->bytes);
    return request;
}

void forward_send(const struct job *job, struct request *request)
{
    struct client *client = job->client;
    client->proxy->counters.forwarded_commands++;
    route_send(request, job->node, job->profile ? job->profile : &client->profile,
               job->stand_in.length ? job->stand_in : job->request->bytes);
}

enum progress forward_job(struct job *job)
{
    if (!route_decide(job))
        return PROGRESS_WAIT;
    forward_send(job, forward_prepare(job));
    return PROGRESS_DONE;
}
