#include "hearth/proxy/dispatch.h"

#include "hearth/proxy/commands/connection.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/monitor.h"
#include "hearth/proxy/commands/multi.h"
#include "hearth/proxy/commands/multi_buffered.h"
#include "hearth/proxy/commands/multi_whole.h"
#include "hearth/proxy/commands/presentation.h"
#include "hearth/proxy/commands/pubsub.h"
#include "hearth/proxy/commands/recall.h"
#include "hearth/proxy/commands/tunnel.h"
#include "hearth/proxy/commands/wait.h"
#include "hearth/proxy/core/hotkeys.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/forward.h"

static enum progress send_routed(struct job *job)
{
    return job->client->proxy->routing->send(job);
}

static enum progress list_keys(struct job *job)
{
    lookup_note_scan(job->client);
    return send_routed(job);
}

/* A busy server refuses SELECT, so the way to it must not need one. */
static enum progress kill_script(struct job *job)
{
    const struct profile *own = &job->client->session.profile;
    struct profile profile = {.identity = own->identity, .protocol = own->protocol};
    job->profile = client_is_private(job->client) ? NULL : &profile;
    enum progress progress = send_routed(job);
    job->profile = NULL;
    return progress;
}

/* Inside a transaction, the commands that get a tunnel make EXEC's reply longer or shorter. */
const struct dispatch_row dispatch_table[ROLE_COUNT] = {
    [ROLE_PLAIN] = {send_routed, send_routed},
    [ROLE_MGET] = {send_routed, send_routed},
    [ROLE_NAMED_FIELDS] = {send_routed, send_routed},
    [ROLE_ALL_FIELDS] = {send_routed, send_routed},
    [ROLE_ALL_VALUES] = {send_routed, send_routed},
    [ROLE_SCAN] = {list_keys, list_keys},
    [ROLE_PING] = {recall_ping, recall_ping},
    [ROLE_ECHO] = {recall_ping, recall_ping},
    [ROLE_INFO] = {send_routed, send_routed},
    [ROLE_REPLICATION] = {send_routed, send_routed},
    [ROLE_CLUSTER_STATE] = {connection_run, connection_run},
    [ROLE_CLUSTER] = {send_routed, send_routed},
    [ROLE_KILL_SCRIPT] = {kill_script, kill_script},
    [ROLE_HTTP] = {connection_refuse_http, connection_refuse_http},
    [ROLE_QUIT] = {connection_quit, connection_quit},
    [ROLE_MULTI] = {multi_run, multi_run},
    [ROLE_EXEC] = {multi_run, multi_run},
    [ROLE_DISCARD] = {multi_run, multi_run},
    [ROLE_WATCH] = {multi_run, multi_run},
    [ROLE_UNWATCH] = {multi_run, multi_run},
    [ROLE_RESET] = {connection_reset, connection_reset},
    [ROLE_WAIT] = {wait_run, forward_job},
    [ROLE_SUBSCRIBE] = {pubsub_run, tunnel_open},
    [ROLE_UNSUBSCRIBE] = {pubsub_run, tunnel_open},
    [ROLE_MONITOR] = {monitor_run, tunnel_open},
    [ROLE_TUNNEL] = {tunnel_open, tunnel_open},
    [ROLE_AUTH] = {connection_run, connection_run},
    [ROLE_HELLO] = {connection_run, connection_run},
    [ROLE_SELECT] = {connection_run, connection_run},
    [ROLE_SET_NAME] = {connection_run, connection_run},
    [ROLE_GET_NAME] = {connection_run, connection_run},
    [ROLE_SET_INFO] = {connection_run, connection_run},
    [ROLE_CLIENT_ID] = {connection_run, connection_run},
    [ROLE_CLIENT_INFO] = {connection_run, connection_run},
    [ROLE_CLIENT_LIST] = {connection_run, connection_run},
    [ROLE_CLIENT_KILL] = {connection_run, connection_run},
    [ROLE_UNBLOCK] = {connection_run, connection_run},
    [ROLE_PAUSE] = {connection_run, connection_run},
    [ROLE_UNPAUSE] = {connection_run, connection_run},
    [ROLE_REPLY] = {connection_run, tunnel_open},
    [ROLE_NO_TOUCH] = {connection_run, connection_run},
    [ROLE_NO_EVICT] = {connection_run, connection_run},
    [ROLE_TRACKING] = {connection_run, connection_run},
    [ROLE_TRACKING_INFO] = {connection_run, connection_run},
    [ROLE_CAPABILITIES] = {connection_run, connection_run},
    [ROLE_IMPORT_SOURCE] = {connection_run, connection_run},
    [ROLE_WITHHELD] = {connection_run, connection_run},
    [ROLE_UNKNOWN_STATE] = {connection_run, connection_run},
};

static enum progress run_by_table(struct job *job)
{
    struct client *client = job->client;
    const struct command *command = job->command;
    const struct dispatch_row *row = &dispatch_table[command->role];
    /* A newer server may accept arguments that Hearth would misread. */
    bool is_misread = command_is(command, TRAIT_EXCLUSIVE | TRAIT_SUBSCRIPTION) &&
                      !command_arity_fits(command, job->request->count);
    job->exclusive =
        is_misread || command_is(command, TRAIT_EXCLUSIVE) || (job->flags & COMMAND_BLOCKS);
    if (job->exclusive ? client->queue.oldest != NULL
                       : row->run != row->run_in_multi && client->queue.holds[HOLD_TRANSACTION])
        return PROGRESS_WAIT;
    if (job->exclusive)
        binding_release_idle(client);
    if (is_misread)
        return connection_run(job);
    if (!client_is_in_multi(client))
        return row->run(job);
    job->flags &= ~(unsigned)COMMAND_BLOCKS;
    return row->run_in_multi(job);
}

static enum progress run(struct job *job)
{
    struct client *client = job->client;
    enum progress progress = PROGRESS_FORWARD;
    if (command_is(job->command, TRAIT_CLOSING))
        return dispatch_table[job->command->role].run(job);
    if (client->life.state == CLIENT_UNAUTHENTICATED)
        progress = login_admit(job);
    else if (client_is_doubted(client))
        progress = login_confirm(job);
    if (progress == PROGRESS_FORWARD && (job->flags & COMMAND_CACHED))
        progress = client->input.unreachable && !client_is_private(client) ? PROGRESS_DONE
                                                                           : lookup_serve(job);
    else if (client->queue.holds[HOLD_WRITES])
        return PROGRESS_WAIT;
    if (progress == PROGRESS_FORWARD && job->command->role == ROLE_MULTI)
        progress = multi_whole_run(job);
    if (progress == PROGRESS_FORWARD && job->command->role != ROLE_PLAIN)
        progress = presentation_intercept(job);
    if (progress == PROGRESS_FORWARD)
        progress = client->proxy->routing->intercept(job);
    if (progress != PROGRESS_FORWARD)
        return progress;
    /* This is the client's own state, and outlasts a change of routing. */
    if (client->transaction.buffered && job->command->role != ROLE_RESET)
        return multi_buffered_run(job);
    return run_by_table(job);
}

enum progress dispatch_job(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    if (run(job) == PROGRESS_WAIT)
        return PROGRESS_WAIT;

    proxy->counters.total_commands_processed++;
    proxy->counters.keyspace_misses += job->missed ? 1 : 0;
    if (job->reason)
        (*job->reason)++;
    if (job->key_at && client->session.profile.identity)
        hotkeys_note(proxy->hotkeys, job_argument(job, job->key_at), job->hash, proxy->now);
    client_note_command(client, job->command);
    return PROGRESS_DONE;
}
