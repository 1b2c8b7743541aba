#include "hearth/proxy/dispatch.h"

#include <inttypes.h>

#include "hearth/base/hash.h"
#include "hearth/proxy/cluster/scatter.h"
#include "hearth/proxy/commands/connection.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/multi.h"
#include "hearth/proxy/commands/multi_buffered.h"
#include "hearth/proxy/commands/pubsub.h"
#include "hearth/proxy/commands/wait.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

static struct slice hide_cluster(struct request *request, struct slice reply, struct buffer *out)
{
    (void)request;
    if (resp_is_error(reply))
        return reply;
    struct buffer text = {0};
    for (struct slice rest = resp_peek(reply).text; rest.length;) {
        struct slice line = slice_split(&rest, '\n');
        if (slice_equal(line, SLICE("redis_mode:cluster\r")))
            line = SLICE("redis_mode:standalone\r");
        else if (slice_equal(line, SLICE("server_mode:cluster\r")))
            line = SLICE("server_mode:standalone\r");
        else if (slice_equal(line, SLICE("cluster_enabled:1\r")))
            line = SLICE("cluster_enabled:0\r");
        buffer_printf(&text, "%.*s\n", SLICE_PRINT(line));
    }
    resp_write_text(out, buffer_slice(&text), reply.data[0] == '=' ? 3 : 2);
    buffer_free(&text);
    return buffer_slice(out);
}

/* A busy server refuses SELECT, so the way to it must not need one. */
static enum progress kill_script(struct job *job)
{
    struct profile profile = {job->client->profile.identity, 0, job->client->profile.protocol,
                              false};
    job->profile = &profile;
    enum progress progress = scatter_job(job);
    job->profile = NULL;
    return progress;
}

static enum progress run_exclusive(struct job *job)
{
    struct client *client = job->client;
    enum command_role role = job->command->role;
    if (client->oldest)
        return PROGRESS_WAIT;
    job->exclusive = true;
    if (client->upstream_state & STATE_MULTI)
        job->flags &= ~(unsigned)COMMAND_BLOCKS;
    /* Nobody can tell the client of an element that it takes now. */
    if ((job->flags & COMMAND_BLOCKS) && client->input_ended && job->command != &command_unknown) {
        client_finish(client, "it hung up before a blocking command");
        return PROGRESS_DONE;
    }
    if (role < ROLE_FIRST_EXCLUSIVE)
        return role == ROLE_KILL_SCRIPT ? kill_script(job) : forward_job(job);
    if (role >= ROLE_FIRST_SESSION && role != ROLE_REPLY)
        return session_run(job);
    if (!command_arity_fits(job->command, job->request->count))
        return session_run(job);
    if (role == ROLE_RESET)
        return session_reset(job);
    if (role == ROLE_WAIT)
        return wait_run(job);
    /* Inside a transaction, the rest make EXEC's reply longer or shorter than it says. */
    if (role == ROLE_TUNNEL || (client->upstream_state & STATE_MULTI))
        return listen_open_tunnel(job);
    if (role == ROLE_REPLY)
        return session_run(job);
    return role == ROLE_MONITOR ? listen_monitor(job) : listen_subscribe(job);
}

/* What a client would see of a cluster, and a single server would not show it. */
static enum progress run_clustered(struct job *job)
{
    struct client *client = job->client;
    const struct command *command = job->command;
    bool is_transaction = command->role >= ROLE_MULTI && command->role <= ROLE_UNWATCH;
    if (command->role == ROLE_CLUSTER ||
        (command->role == ROLE_UNKNOWN_STATE && !(job->flags & COMMAND_CONTAINER))) {
        request_answer_error(client, "ERR This instance has cluster support disabled");
        return PROGRESS_DONE;
    }
    /* The server would say so itself, if the key's node were the one subscribed to. */
    if ((client->upstream_state & STATE_SUBSCRIBED) && client->profile.protocol == 2 &&
        (job->key_at || is_transaction) && command->role != ROLE_SUBSCRIBE &&
        command->role != ROLE_UNSUBSCRIBE) {
        struct error error;
        error_set(
            &error,
            "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "
            "are allowed in this context",
            command->name);
        request_answer_error(client, error.text);
        return PROGRESS_DONE;
    }
    if (is_transaction || ((client->upstream_state & STATE_MULTI) && command->role != ROLE_RESET))
        return batch_run(job);
    if (command->role == ROLE_INFO)
        job->filter = hide_cluster;
    return PROGRESS_FORWARD;
}

static enum progress run(struct job *job)
{
    struct client *client = job->client;
    enum command_role role = job->command->role;
    enum progress progress = PROGRESS_FORWARD;
    if (role == ROLE_HTTP) {
        log_write(LOG_WARNING,
                  "client %" PRId64 " (%s) sent POST or Host:, which suggests that a web page "
                  "was made to send it commands; it is closed",
                  client->info.id, client_info_text(&client->info, INFO_PEER));
        client_close(client, "it spoke HTTP");
        return PROGRESS_DONE;
    }
    if (role == ROLE_QUIT) {
        request_answer(client, SLICE("+OK\r\n"));
        client_finish(client, "QUIT");
        return PROGRESS_DONE;
    }
    if (client->unreachable && (job->flags & COMMAND_CACHED) && client->profile.identity)
        return PROGRESS_DONE;
    if (!client->profile.identity)
        progress = login_admit(job);
    if (progress == PROGRESS_FORWARD && (job->flags & COMMAND_CACHED))
        progress = read_serve(job);
    else if (client->holds[HOLD_WRITES])
        return PROGRESS_WAIT;
    if (progress == PROGRESS_FORWARD && worker_is_clustered(client->proxy))
        progress = run_clustered(job);
    if (progress != PROGRESS_FORWARD)
        return progress;

    if (role >= ROLE_FIRST_EXCLUSIVE || role == ROLE_KILL_SCRIPT || (job->flags & COMMAND_BLOCKS))
        return run_exclusive(job);
    if (role >= ROLE_MULTI)
        return multi_run(job);
    return scatter_job(job);
}

enum progress dispatch_request(struct client *client, const struct resp_request *request)
{
    struct proxy *proxy = client->proxy;
    const struct command *command = catalog_find(&proxy->topology.catalog, request);
    struct job job = {.client = client,
                      .request = request,
                      .command = command,
                      .flags = command_flags(command, request),
                      .slot = NO_SLOT,
                      .reason = &proxy->counters.bypass_command};
    job.key_at = command_first_key(command, request);
    if (job.key_at) {
        job.hash = hash_bytes(request->arguments[job.key_at]);
        if (worker_is_clustered(proxy))
            job.slot = slot_of_key(request->arguments[job.key_at]);
    }
    if (run(&job) == PROGRESS_WAIT)
        return PROGRESS_WAIT;

    proxy->counters.total_commands_processed++;
    proxy->counters.keyspace_misses += job.missed ? 1 : 0;
    if (job.reason)
        (*job.reason)++;
    if (job.key_at && client->profile.identity)
        hotkeys_note(proxy->hotkeys, request->arguments[job.key_at], job.hash, proxy->now);
    atomic_store_explicit(&client->info.command, command->name, memory_order_relaxed);
    return PROGRESS_DONE;
}
