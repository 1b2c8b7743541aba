#include "hearth/proxy/commands/recall.h"

#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* Behind other requests, a PING is a way to wait for them. */
static bool may_recall(const struct client *client)
{
    return memos_are_allowed(client->proxy) && !client_is_private(client) && !client->queue.oldest;
}

enum progress recall_or_send(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    if (!may_recall(client))
        return proxy->routing->send(job);
    /* HELLO tells whether the server is a replica. */
    struct memo memo = memo_of(proxy, job->profile ? job->profile : &client->session.profile,
                               job->stand_in.length ? job->stand_in : job->request->bytes,
                               job->command->role == ROLE_HELLO ? MEMO_BRIEF : MEMO_LEASED);
    struct memo_answer answer = memo_find(proxy, &memo);
    if (answer.reply.data) {
        forward_recall(job, answer);
        return PROGRESS_DONE;
    }
    job->memo = &memo;
    enum progress progress = proxy->routing->send(job);
    job->memo = NULL;
    return progress;
}

/* An ACL may allow a command for some first arguments only. No such rule matches a random one. */
struct trial {
    struct call call;
    struct proxy *proxy;
    struct memo memo;
};

static void on_tried(struct call *call, struct slice reply, enum outcome outcome)
{
    struct trial *trial = CONTAINER_OF(call, struct trial, call);
    if (outcome != OUTCOME_ANSWERED || control_is_setback(reply))
        memo_forget(trial->proxy, &trial->memo);
    else
        memo_keep(trial->proxy, &trial->memo, reply);
    free(trial);
}

static void try_any_text(const struct job *job, const struct memo *memo)
{
    struct proxy *proxy = job->client->proxy;
    struct link *link =
        job->node && !job->privately
            ? shared_link_peek(scope_get(proxy, job->node, &job->client->session.profile))
            : NULL;
    if (!link || !memo->node_serial)
        return;
    struct trial *trial = memory_allocate(sizeof *trial);
    *trial = (struct trial){{.done = on_tried, .sent_at = proxy->now}, proxy, *memo};
    struct digits digits;
    resp_write_command_with(link_send(link, &trial->call), job->request->arguments, 2, 1,
                            slice_from_integer((int64_t)random_next(&proxy->random), &digits));
    memo_keep(proxy, memo, SLICE("-not known yet\r\n"));
}

/* Libraries send a new text each time, so what is remembered is that any text comes back. */
enum progress recall_ping(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    if (job->request->count != 2)
        return recall_or_send(job);
    if (!may_recall(client))
        return proxy->routing->send(job);
    struct memo memo =
        memo_of(proxy, &client->session.profile, slice_of(job->command->name), MEMO_LEASED);
    struct slice known = memo_find(proxy, &memo).reply;
    if (known.data && !resp_is_error(known)) {
        struct buffer reply = {0};
        resp_write_bulk(&reply, job_argument(job, 1));
        request_answer(client, buffer_slice(&reply));
        buffer_free(&reply);
        job->reason = &proxy->counters.remembered_replies;
        return PROGRESS_DONE;
    }
    enum progress progress = proxy->routing->send(job);
    if (progress == PROGRESS_DONE && !known.data)
        try_any_text(job, &memo);
    return progress;
}
