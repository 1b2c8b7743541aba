#include "hearth/proxy/commands/connection.h"

#include "hearth/proxy/commands/presentation.h"
#include <inttypes.h>
#include <limits.h>

#include "hearth/base/assert.h"
#include "hearth/proxy/client/session.h"
#include "hearth/proxy/client/transaction.h"
#include "hearth/proxy/commands/auth.h"
#include "hearth/proxy/commands/client.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/recall.h"
#include "hearth/proxy/commands/tracking.h"
#include "hearth/proxy/route/binding.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

static int database_after(const struct client *client, const struct resp_request *request)
{
    int64_t number;
    bool valid =
        slice_to_integer(step_last_word(request), &number) && number >= 0 && number <= INT_MAX;
    return valid ? (int)number : client->session.profile.database;
}

static void plan_select(struct step_input *input)
{
    input->profile.database = database_after(input->job->client, input->job->request);
}

static void apply_select(const struct step_result *result)
{
    session_select(result->client, database_after(result->client, result->request));
}

static void plan_no_touch(struct step_input *input)
{
    struct slice word = step_last_word(input->job->request);
    if (slice_is(word, "on") || slice_is(word, "off"))
        input->profile.no_touch = slice_is(word, "on");
}

static void apply_no_touch(const struct step_result *result)
{
    session_set_no_touch(result->client, slice_is(step_last_word(result->request), "on"));
}

static void plan_reply(struct step_input *input)
{
    struct slice word = step_last_word(input->job->request);
    if (slice_is(word, "off") || slice_is(word, "skip"))
        step_stand_in_with(input, SLICE("on"));
}

static void apply_reply(const struct step_result *result)
{
    struct client *client = result->client;
    struct slice word = step_last_word(result->request);
    if (slice_is(word, "on"))
        session_set_reply_mode(client, REPLIES_ON);
    else if (slice_is(word, "off"))
        session_set_reply_mode(client, REPLIES_OFF);
    else if (client->session.reply_mode != REPLIES_OFF)
        session_set_reply_mode(client, REPLIES_SKIP);
}

/* Whatever it did, it did to the client's private connection. */
static void apply_unknown(const struct step_result *result)
{
    binding_change_state(result->client, NULL, STATE_PINNED, 0);
}

/*
 * A server ignores a capability that it does not know. The real ones would let it send everyone on
 * the link past Hearth, and they only permit that, so the client loses nothing.
 */
static void plan_capabilities(struct step_input *input)
{
    const struct resp_request *request = input->job->request;
    resp_write_command_with(&input->stand_in, request->arguments, 3, 2, SLICE("none"));
}

/* An import source sees expired keys, so its link is its own. Off is how every link begins. */
static void plan_import_source(struct step_input *input)
{
    if (!slice_is(step_last_word(input->job->request), "off"))
        input->job->flags |= COMMAND_ALONE;
}

static void apply_import_source(const struct step_result *result)
{
    if (!slice_is(step_last_word(result->request), "off"))
        apply_unknown(result);
}

static void write_unknown_subcommand(struct buffer *out, const struct resp_request *request)
{
    struct slice rest = request->arguments[1];
    struct slice name = slice_split(&rest, '\0');
    resp_write_error(out, "ERR unknown subcommand '%.*s'. Try CLIENT HELP.", SLICE_PRINT(name));
}

/* An open transaction must fail as well, so there the upstream is given something to refuse. */
static void plan_withheld(struct step_input *input)
{
    struct job *job = input->job;
    if (job->client->session.upstream_state & STATE_MULTI) {
        resp_write_command_with(&input->stand_in, job->request->arguments, 2, 1, SLICE("withheld"));
        return;
    }
    struct buffer reply = {0};
    write_unknown_subcommand(&reply, job->request);
    transaction_doom(job->client);
    request_answer(job->client, buffer_slice(&reply));
    buffer_free(&reply);
    input->progress = PROGRESS_DONE;
}

static const struct step {
    void (*plan)(struct step_input *input);
    void (*apply)(const struct step_result *result);
    bool is_remembered; /* clients send it as they connect, and its reply hardly changes */
} steps[ROLE_COUNT] = {
    [ROLE_AUTH] = {.plan = auth_plan, .apply = auth_apply},
    [ROLE_HELLO] = {.plan = auth_plan_hello, .apply = auth_apply_hello, .is_remembered = true},
    [ROLE_SELECT] = {.plan = plan_select, .apply = apply_select, .is_remembered = true},
    [ROLE_SET_NAME] = {.plan = client_command_plan_naming,
                       .apply = client_command_apply_naming,
                       .is_remembered = true},
    [ROLE_GET_NAME] = {.apply = client_command_apply_get_name},
    [ROLE_SET_INFO] = {.plan = client_command_plan_naming,
                       .apply = client_command_apply_naming,
                       .is_remembered = true},
    [ROLE_CLIENT_ID] = {.apply = client_command_apply_id},
    [ROLE_CLIENT_INFO] = {.apply = client_command_apply_info},
    [ROLE_CLIENT_LIST] = {.apply = client_command_apply_list},
    [ROLE_CLIENT_KILL] = {.apply = client_command_apply_kill},
    [ROLE_UNBLOCK] = {.plan = client_command_plan_unblock},
    [ROLE_PAUSE] = {.apply = client_command_apply_pause},
    [ROLE_UNPAUSE] = {.apply = client_command_apply_unpause},
    [ROLE_REPLY] = {.plan = plan_reply, .apply = apply_reply},
    [ROLE_NO_TOUCH] = {.plan = plan_no_touch, .apply = apply_no_touch},
    [ROLE_NO_EVICT] = {.plan = client_command_plan_no_evict,
                       .apply = client_command_apply_no_evict},
    [ROLE_TRACKING] = {.plan = tracking_plan, .apply = tracking_apply},
    [ROLE_TRACKING_INFO] = {.apply = tracking_apply_info},
    [ROLE_CAPABILITIES] = {.plan = plan_capabilities, .is_remembered = true},
    [ROLE_IMPORT_SOURCE] = {.plan = plan_import_source, .apply = apply_import_source},
    [ROLE_WITHHELD] = {.plan = plan_withheld},
    [ROLE_UNKNOWN_STATE] = {.apply = apply_unknown},
};

/* A newer server may accept arguments that Hearth would misread. */
static const struct step *find_step(const struct command *command,
                                    const struct resp_request *request)
{
    bool understood = command_is(command, TRAIT_SESSION) && command->role != ROLE_CLUSTER_STATE &&
                      command_arity_fits(command, request->count);
    return &steps[understood || command->role == ROLE_AUTH ? command->role : ROLE_UNKNOWN_STATE];
}

void connection_apply(const struct request *request, struct slice command, struct slice reply,
                      struct buffer *out)
{
    struct client *client = request->client;
    struct resp_request *parsed = &client->proxy->reparsed;
    ASSERT(command.length > 0);
    resp_parse_trusted(command, parsed);
    const struct command *row = command_find(parsed);
    if (command_is(row, TRAIT_REPEATABLE)) {
        presentation_filter(request, row, reply, out);
        return;
    }
    const struct step *step = find_step(row, parsed);
    /* The upstream has never heard of the addresses of Hearth's clients. */
    bool accepted = !resp_is_error(reply) || (step == &steps[ROLE_CLIENT_KILL] &&
                                              resp_error_is(reply, "ERR No such client"));
    /* Before 7.4, a HELLO can log in and then fail. Some nodes may have begun to track. */
    if (!accepted && (step == &steps[ROLE_HELLO] || step == &steps[ROLE_TRACKING]))
        binding_mark_dirty(client);
    size_t before = buffer_length(out);
    if (accepted && step->apply)
        step->apply(&(struct step_result){client, parsed, request->link, request->call.sent_at,
                                          reply, out});
    if (step == &steps[ROLE_WITHHELD] && slice_contains(reply, SLICE("'withheld'")))
        write_unknown_subcommand(out, parsed);
    struct private_link *own = binding_link_of(request);
    if (accepted && own)
        binding_adopt_profile(client, own);
    if (buffer_length(out) == before)
        buffer_append(out, reply);
}

static struct slice filter_reply(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    if (!client)
        return reply;
    connection_apply(request, buffer_slice(&request->bytes), reply, out);
    if (request->command->role == ROLE_REPLY && !resp_is_error(reply))
        request->muted = client->session.reply_mode != REPLIES_ON;
    return buffer_slice(out);
}

static enum progress send_planned(const struct step *step, struct step_input *input)
{
    struct job *job = input->job;
    struct client *client = job->client;
    const struct list *links = &client->binding.private_links;
    bool changes_profile =
        input->is_login || !profile_equal(&input->profile, &client->session.profile);
    job->stand_in = buffer_slice(&input->stand_in);
    if (!client_is_private(client)) {
        job->profile = changes_profile ? &input->profile : NULL;
        if (input->is_login)
            return login_try(job);
        return step->is_remembered ? recall_or_send(job) : client->proxy->routing->send(job);
    }
    if (changes_profile && links->next != links->previous) {
        request_refuse(client, "cannot change a session that has state on several cluster nodes");
        client_finish(client, "a command that its later ones rely on has failed");
        return PROGRESS_DONE;
    }
    return client->proxy->routing->send(job);
}

enum progress connection_run(struct job *job)
{
    const struct step *step = find_step(job->command, job->request);
    struct step_input input = {
        .job = job, .profile = job->client->session.profile, .progress = PROGRESS_FORWARD};
    job->filter = filter_reply;
    if (step == &steps[ROLE_UNKNOWN_STATE])
        job->flags = (job->flags | COMMAND_ALONE) & ~(unsigned)COMMAND_BLOCKS;
    if (step->plan)
        step->plan(&input);
    if (input.progress == PROGRESS_FORWARD)
        input.progress = send_planned(step, &input);
    job->profile = NULL;
    buffer_free(&input.stand_in);
    return input.progress;
}

static void reset(struct client *client)
{
    binding_release_all(client);
    transaction_clear(client);
    session_reset(client);
}

static struct slice filter_reset(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    if (request->client && !resp_is_error(reply)) {
        request->muted &= request->client->session.reply_mode != REPLIES_OFF;
        reset(request->client);
    }
    return reply;
}

/* With state upstream it goes there too, so that the state has gone when the client is told. */
enum progress connection_reset(struct job *job)
{
    if (job->client->session.upstream_state) {
        job->filter = filter_reset;
        return forward_job(job);
    }
    bool skipped = job->client->session.reply_mode == REPLIES_SKIP;
    reset(job->client);
    if (!skipped)
        request_answer(job->client, SLICE("+RESET\r\n"));
    return PROGRESS_DONE;
}

enum progress connection_quit(struct job *job)
{
    request_answer(job->client, SLICE("+OK\r\n"));
    client_finish(job->client, "QUIT");
    return PROGRESS_DONE;
}

enum progress connection_refuse_http(struct job *job)
{
    struct client *client = job->client;
    log_write(LOG_WARNING,
              "client %" PRId64 " (%s) sent POST or Host:, which suggests that a web page "
              "was made to send it commands; it is closed",
              client->info.id, client_info_text(&client->info, INFO_PEER));
    client_close(client, "it spoke HTTP");
    return PROGRESS_DONE;
}
