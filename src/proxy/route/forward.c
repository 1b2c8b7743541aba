#include "hearth/proxy/route/forward.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/client/transaction.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"

static void settle_writes(struct request *request, struct write_set *writes, bool refused)
{
    struct proxy *proxy = request->proxy;
    proxy->counters.dropped_written +=
        cache_settle_write(proxy->cache, writes, refused, &proxy->counters.dropped_flushed);
    if (request->client && (writes->flags & COMMAND_SCRIPT))
        client_require_fence(request->client, clock_now());
    write_set_free(writes);
}

/* An ordinary command whose reply is changed on its way to the client. */
static bool is_presented(const struct request *request)
{
    return request->filter && command_is(request->command, TRAIT_REPEATABLE);
}

/* It takes effect at EXEC, whose reply has its own as an element. */
static void note_queued(struct request *request)
{
    bool kept = command_is(request->command, TRAIT_SESSION) || is_presented(request);
    transaction_queue(request->client, &request->writes,
                      kept ? buffer_slice(&request->bytes) : SLICE(""));
}

/* A change of profile is tried by opening a link, whose handshake repeats that very command. */
static bool is_answer_to_handshake(const struct request *request, struct slice reply)
{
    enum handshake_step step = link_declined_step(request->link);
    enum command_role role = request->command->role;
    return !request->privately &&
           ((role == ROLE_SELECT && step == HANDSHAKE_SELECT) ||
            (role == ROLE_NO_TOUCH && step == HANDSHAKE_NO_TOUCH) ||
            (role == ROLE_HELLO &&
             (resp_error_is(reply, "NOPROTO") || resp_error_is(reply, "ERR unknown command"))));
}

static void end_client(struct request *request, const char *reason)
{
    request->last = true;
    if (request->client)
        client_finish(request->client, reason);
}

/* Libraries reconnect and retry when a connection closes, and pass an unknown error on. */
static bool closes_in_outage(const struct proxy *proxy)
{
    return proxy->routing->fails_whole && proxy->config->upstream_outage == OUTAGE_CLOSE;
}

/* Such a client would have had to reconnect, which is when libraries wait for loading to end. */
static bool has_missed_restart(const struct client *client, struct slice reply)
{
    const struct node *node = topology_node(&client->proxy->topology, NO_SLOT);
    return resp_error_is(reply, "LOADING") && closes_in_outage(client->proxy) && node &&
           client->info.connected_at < node->server->lost_at;
}

/* It wanted a connection for long, and the user's last one is serving others, this client too. */
static bool can_do_without(const struct request *request)
{
    const struct client *client = request->client;
    return client && request_lasts_long(request) && !request->muted &&
           !client->session.upstream_state && !client_is_doubted(client) &&
           link_login_has_shared(client->session.profile.identity, NULL);
}

/* Decides whether the client can carry on, and whether it may be told that the request failed. */
static void judge_failure(struct request *request, enum outcome outcome)
{
    bool lost = outcome == OUTCOME_LOST;
    if (lost && link_has_ended_output(request->link)) {
        request->muted = true;
        end_client(request, "it hung up while blocked");
        return;
    }
    request->proxy->counters.upstream_errors++;
    /* An error to a change of state would say that what was sent behind it has not run. */
    bool leads_others = (request->flags & COMMAND_STATEFUL) && request->client && request->next;
    if (lost && (request->state == REQUEST_RECEIVING || (request->flags & COMMAND_CHANGES) ||
                 leads_others)) {
        request->muted = true;
        end_client(request, "the outcome of its request is unknown");
    } else if ((lost || outcome == OUTCOME_UNSENT) && closes_in_outage(request->proxy)) {
        request->muted = true;
        end_client(request, "the upstream is out of reach");
    } else if (outcome == OUTCOME_DECLINED && closes_in_outage(request->proxy) &&
               link_declined_step(request->link) == HANDSHAKE_HELLO) {
        end_client(request, "the upstream turns connections away");
    } else if (outcome == OUTCOME_REFUSED) {
        end_client(request, "the upstream no longer accepts its login");
    } else if (request->flags & COMMAND_STATEFUL) {
        end_client(request, "a command that its later ones rely on has failed");
    } else if (request->muted) {
        end_client(request, "a request has failed, and its replies are off");
    }
}

/*
 * On a direct connection, a passing refusal would reach the whole pipeline, and a restart or a
 * failover would close the connection. Here the next request may find the server well again.
 */
static void judge_error(struct request *request, struct slice reply)
{
    struct client *client = request->client;
    bool demoted = resp_error_is(reply, "READONLY You can't write against a read only");
    if (demoted)
        supervisor_doubt(request->proxy->shared->supervisor);
    if (!client || !(demoted || control_is_setback(reply)))
        return;
    request->muted |= has_missed_restart(client, reply);
    if (has_missed_restart(client, reply))
        end_client(request, "the upstream has restarted");
    else if (request->muted || request->command->role == ROLE_REPLY)
        end_client(request, "a request has been refused, and it reads no replies");
    else if ((request->flags & COMMAND_STATEFUL) && (request->holds & (1U << HOLD_ALL)) &&
             buffer_length(stream_input(client->stream)) > 0)
        end_client(request, "a command that its later ones rely on has been refused");
}

/* Libraries try subcommands that only newer servers have. Any other error is asked for anew. */
static void remember(struct request *request, struct slice reply)
{
    bool is_lacking = resp_error_is(reply, "ERR unknown subcommand") ||
                      resp_error_is(reply, "ERR Unknown subcommand");
    if (request->state == REQUEST_SENT && (!resp_is_error(reply) || is_lacking))
        memo_keep(request->proxy, request->memo, reply);
    else
        memo_forget(request->proxy, request->memo);
    free(request->memo);
    request->memo = NULL;
}

static void finish(struct request *request, struct slice reply)
{
    if (request->memo)
        remember(request, reply);
    if (!request->filter) {
        request_finish(request, reply);
        return;
    }
    struct buffer filtered = {0};
    request_finish(request, request->filter(request, reply, &filtered));
    buffer_free(&filtered);
}

void forward_on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct client *client = request->client;
    call->done = forward_on_reply;
    request->may_have_run = outcome_may_have_run(outcome);
    if (outcome == OUTCOME_DECLINED && is_answer_to_handshake(request, reply))
        outcome = OUTCOME_ANSWERED;
    bool refused =
        outcome == OUTCOME_ANSWERED && request->state != REQUEST_RECEIVING && resp_is_error(reply);
    if (refused && request->proxy->routing->on_error(request, reply))
        return;

    if (client && (client->session.upstream_state & STATE_MULTI) && request->privately &&
        slice_equal(reply, SLICE("+QUEUED\r\n"))) {
        note_queued(request);
        request_finish(request, reply);
        return;
    }
    if (request->writes.flags && request->may_have_run)
        settle_writes(request, &request->writes, refused);
    if (outcome == OUTCOME_PIECE) {
        request_show(request, reply);
        return;
    }
    if (outcome == OUTCOME_REFUSED && can_do_without(request))
        reply = SLICE("-ERR Hearth has no connection to spare for this command, and no password of "
                      "this user works any longer; log in again\r\n");
    else if (outcome != OUTCOME_ANSWERED)
        judge_failure(request, outcome);
    else if (refused)
        judge_error(request, reply);
    finish(request, reply);
}

void forward_settle_transaction(struct request *request, struct slice reply)
{
    struct write_set writes = transaction_take_writes(request->client);
    settle_writes(request, &writes, resp_error_is(reply, "EXECABORT"));
}

void forward_list_writes(const struct job *job, struct write_set *writes)
{
    const struct command_keys *keys = &job->command->keys;
    writes->flags |= job->flags & COMMAND_SETTLES;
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

/* The client's own later reads of these keys are forwarded, and so queue behind this write. */
void forward_begin_write(struct request *request, const struct job *job)
{
    struct proxy *proxy = request->proxy;
    if (job->flags & COMMAND_OPAQUE)
        request_hold(request, HOLD_HITS);
    size_t dropped = 0;
    size_t next = request->writes.count;
    forward_list_writes(job, &request->writes);
    for (; next < request->writes.count; next++) {
        uint64_t hash = write_set_at(&request->writes, next);
        request_note_write(request, hash);
        enum tier_forgotten forgotten = cache_forget(proxy->cache, hash);
        dropped += forgotten != FORGOT_NOTHING;
        if (forgotten == FORGOT_UNUSED && hash == job->hash)
            waste_note_unused(waste_of(&proxy->shared->waste, job_argument(job, job->key_at)));
    }
    proxy->counters.dropped_written += dropped;
    if (job->node && job->key_at) {
        tally_key(&job->node->tally, TRAFFIC_WRITES, job_argument(job, job->key_at));
        tally_add(&job->node->tally, TRAFFIC_OVERWRITTEN, dropped);
    }
}

static void add_holds(struct request *request, const struct job *job)
{
    if (job->exclusive)
        request_hold(request, HOLD_ALL);
    if (job->privately && (job->flags & COMMAND_STATEFUL))
        request_hold(request, HOLD_SHARING);
    if (command_is(job->command, TRAIT_TRANSACTION))
        request_hold(request, HOLD_TRANSACTION);
    if (command_is(job->command, TRAIT_SUBSCRIPTION))
        request_hold(request, HOLD_SUBSCRIPTION);
    if (job->flags & COMMAND_BLOCKS)
        request_block(request);
}

struct request *forward_prepare(const struct job *job)
{
    struct client *client = job->client;
    struct request *request = request_create(client, job->command, job->request->bytes.length);
    request->flags = job->flags;
    request->slot = job->slot;
    request->privately = job->privately;
    request->filter = job->filter;
    request->call.done = forward_on_reply;
    request->call.blocks = job->flags & COMMAND_BLOCKS;
    request->call.runs_code = (job->flags & COMMAND_RUNS_CODE) || job->command->role == ROLE_EXEC;
    request->call.timed = !request->call.blocks;
    /* What is sent unasked can be told from a reply only when it is whole. */
    request->call.in_pieces =
        !job->filter && !client->queue.holds[HOLD_SUBSCRIPTION] &&
        !(client->session.upstream_state & (STATE_SUBSCRIBED | STATE_MONITOR));

    if (job->memo)
        request->memo = memcpy(memory_allocate(sizeof *job->memo), job->memo, sizeof *job->memo);
    if (job->flags & COMMAND_SETTLES)
        forward_begin_write(request, job);
    add_holds(request, job);
    if (job->exclusive || command_is(job->command, TRAIT_EXCLUSIVE) ||
        client->proxy->routing->keeps_bytes || is_presented(request) ||
        request_is_repeatable(request))
        request_keep(request, job->request->bytes);
    return request;
}

void forward_count_read(const struct job *job)
{
    if (!(job->flags & COMMAND_CACHED) || !job->node || !job->key_at)
        return;
    enum traffic_count what = job->missed || job->observer ? TRAFFIC_MISSES : TRAFFIC_BYPASSES;
    size_t end = job->command->role == ROLE_MGET ? job->request->count : job->key_at + 1;
    for (size_t at = job->key_at; at < end; at++)
        tally_key(&job->node->tally, what, job_argument(job, at));
}

void forward_send(const struct job *job, struct request *request)
{
    struct client *client = job->client;
    client->proxy->counters.forwarded_commands++;
    forward_count_read(job);
    route_send(request, job->node, job->profile ? job->profile : &client->session.profile,
               job->stand_in.length ? job->stand_in : job->request->bytes);
}

void forward_recall(struct job *job, struct memo_answer answer)
{
    job->memo = NULL;
    job->reason = &job->client->proxy->counters.remembered_replies;
    struct request *request = forward_prepare(job);
    request->call.sent_at = answer.asked_at;
    forward_on_reply(&request->call, answer.reply, OUTCOME_ANSWERED);
}

enum progress forward_job(struct job *job)
{
    if (!route_decide(job))
        return PROGRESS_WAIT;
    forward_send(job, forward_prepare(job));
    return PROGRESS_DONE;
}
