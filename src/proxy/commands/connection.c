#include "hearth/proxy/commands/connection.h"

#include <limits.h>

#include "hearth/proxy/cluster/scatter.h"
#include "hearth/proxy/commands/auth.h"
#include "hearth/proxy/commands/client.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/tracking.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

static struct slice last_word(const struct resp_request *request)
{
    return request->arguments[request->count - 1];
}

/* The same command, and so the same ACL check, with a last word that changes nothing. */
static void stand_in_with(struct step_input *input, struct slice harmless)
{
    const struct resp_request *request = input->job->request;
    resp_write_command_with(&input->stand_in, request->arguments, request->count,
                            request->count - 1, harmless);
}

static void select_database(struct profile *profile, const struct resp_request *request)
{
    int64_t number;
    if (slice_to_integer(last_word(request), &number) && number >= 0 && number <= INT_MAX)
        profile->database = (int)number;
}

static void plan_select(struct step_input *input)
{
    select_database(&input->profile, input->job->request);
}

static void conclude_select(const struct step_result *result)
{
    select_database(&result->client->profile, result->request);
}

static void plan_no_touch(struct step_input *input)
{
    struct slice word = last_word(input->job->request);
    if (slice_is(word, "on") || slice_is(word, "off"))
        input->profile.no_touch = slice_is(word, "on");
}

static void conclude_no_touch(const struct step_result *result)
{
    result->client->profile.no_touch = slice_is(last_word(result->request), "on");
}

static void plan_no_evict(struct step_input *input)
{
    if (slice_is(last_word(input->job->request), "on"))
        stand_in_with(input, SLICE("off"));
}

static void conclude_no_evict(const struct step_result *result)
{
    result->client->no_evict = slice_is(last_word(result->request), "on");
}

static void plan_reply(struct step_input *input)
{
    struct slice word = last_word(input->job->request);
    if (slice_is(word, "off") || slice_is(word, "skip"))
        stand_in_with(input, SLICE("on"));
}

static void conclude_reply(const struct step_result *result)
{
    struct client *client = result->client;
    struct slice word = last_word(result->request);
    if (slice_is(word, "on"))
        client->reply_mode = REPLIES_ON;
    else if (slice_is(word, "off"))
        client->reply_mode = REPLIES_OFF;
    else if (client->reply_mode != REPLIES_OFF)
        client->reply_mode = REPLIES_SKIP;
}

static void plan_naming(struct step_input *input)
{
    if (hello_is_valid_name(last_word(input->job->request)))
        stand_in_with(input, SLICE(""));
}

static void conclude_naming(const struct step_result *result)
{
    const struct resp_request *request = result->request;
    enum client_info_text which = request->count == 3 ? INFO_NAME
                                  : slice_is(request->arguments[2], "lib-name")
                                      ? INFO_LIBRARY_NAME
                                      : INFO_LIBRARY_VERSION;
    registry_set_text(result->client->proxy->shared->registry, &result->client->info, which,
                      last_word(request));
}

static void conclude_get_name(const struct step_result *result)
{
    const char *name = client_info_text(&result->client->info, INFO_NAME);
    if (*name)
        resp_write_bulk(result->out, slice_of(name));
}

static void conclude_id(const struct step_result *result)
{
    resp_write_integer(result->out, result->client->info.id);
}

/* While the server is paused, a write on a shared link would hold up everyone's reads. */
static void conclude_pause(const struct step_result *result)
{
    struct shared_state *shared = result->client->proxy->shared;
    int64_t milliseconds = 0;
    slice_to_integer(result->request->arguments[2], &milliseconds);
    uint64_t end = clock_after(clock_now(), milliseconds);
    if (end > shared->paused_until)
        shared->paused_until = end;
}

static void conclude_unpause(const struct step_result *result)
{
    result->client->proxy->shared->paused_until = 0;
}

/* Whatever it did, it did to the client's private connection. */
static void conclude_unknown(const struct step_result *result)
{
    result->client->upstream_state |= STATE_PINNED;
}

static const struct step {
    void (*input)(struct step_input *input);
    void (*conclude)(const struct step_result *result);
} steps[ROLE_COUNT] = {
    [ROLE_AUTH] = {hello_plan_auth, hello_conclude_auth},
    [ROLE_HELLO] = {hello_plan, hello_conclude},
    [ROLE_SELECT] = {plan_select, conclude_select},
    [ROLE_SET_NAME] = {plan_naming, conclude_naming},
    [ROLE_GET_NAME] = {NULL, conclude_get_name},
    [ROLE_SET_INFO] = {plan_naming, conclude_naming},
    [ROLE_CLIENT_ID] = {NULL, conclude_id},
    [ROLE_CLIENT_INFO] = {NULL, peers_conclude_info},
    [ROLE_CLIENT_LIST] = {NULL, peers_conclude_list},
    [ROLE_CLIENT_KILL] = {NULL, peers_conclude_kill},
    [ROLE_UNBLOCK] = {peers_plan_unblock, NULL},
    [ROLE_PAUSE] = {NULL, conclude_pause},
    [ROLE_UNPAUSE] = {NULL, conclude_unpause},
    [ROLE_REPLY] = {plan_reply, conclude_reply},
    [ROLE_NO_TOUCH] = {plan_no_touch, conclude_no_touch},
    [ROLE_NO_EVICT] = {plan_no_evict, conclude_no_evict},
    [ROLE_TRACKING] = {tracking_plan, tracking_conclude},
    [ROLE_TRACKING_INFO] = {NULL, tracking_conclude_info},
    [ROLE_UNKNOWN_STATE] = {NULL, conclude_unknown},
};

/* A newer server may accept arguments that Hearth would misread. */
static const struct step *find_step(const struct command *command,
                                    const struct resp_request *request)
{
    bool understood =
        command->role >= ROLE_FIRST_SESSION && command_arity_fits(command, request->count);
    return &steps[understood || command->role == ROLE_AUTH ? command->role : ROLE_UNKNOWN_STATE];
}

void session_conclude(struct client *client, struct slice command, struct slice reply,
                      struct buffer *out)
{
    struct resp_request *request = &client->proxy->reparsed;
    resp_parse_trusted(command, request);
    const struct step *step = find_step(command_find(request), request);
    /* The upstream has never heard of the addresses of Hearth's clients. */
    bool accepted = !resp_is_error(reply) || (step == &steps[ROLE_CLIENT_KILL] &&
                                              resp_error_is(reply, "ERR No such client"));
    /* Before 7.4, a HELLO can log in and then fail. */
    if (!accepted && step == &steps[ROLE_HELLO])
        private_link_soil_all(client);
    size_t before = buffer_length(out);
    if (accepted && step->conclude)
        step->conclude(&(struct step_result){client, request, reply, out});
    if (buffer_length(out) == before)
        buffer_append(out, reply);
}

static struct slice filter_reply(struct request *request, struct slice reply, struct buffer *out)
{
    struct client *client = request->client;
    if (!client)
        return reply;
    session_conclude(client, buffer_slice(&request->bytes), reply, out);
    if (request->command->role == ROLE_REPLY && !resp_is_error(reply))
        request->muted = client->reply_mode != REPLIES_ON;
    return buffer_slice(out);
}

static enum progress send_planned(struct step_input *input)
{
    struct job *job = input->job;
    struct client *client = job->client;
    bool changes_profile = input->is_login || !profile_equal(&input->profile, &client->profile);
    job->stand_in = buffer_slice(&input->stand_in);
    if (!client_has_upstream_state(client)) {
        job->profile = changes_profile ? &input->profile : NULL;
        return input->is_login ? login_try(job) : scatter_job(job);
    }
    if (changes_profile && client->private_links.next != client->private_links.previous) {
        request_answer_error(
            client, "ERR Hearth cannot change a session that has state on several cluster nodes");
        return PROGRESS_DONE;
    }
    return scatter_job(job);
}

enum progress session_run(struct job *job)
{
    const struct step *step = find_step(job->command, job->request);
    struct step_input input = {
        .job = job, .profile = job->client->profile, .progress = PROGRESS_FORWARD};
    job->filter = filter_reply;
    if (step == &steps[ROLE_UNKNOWN_STATE])
        job->flags = (job->flags | COMMAND_ALONE) & ~(unsigned)COMMAND_BLOCKS;
    if (step->input)
        step->input(&input);
    if (input.progress == PROGRESS_FORWARD)
        input.progress = send_planned(&input);
    job->profile = NULL;
    buffer_free(&input.stand_in);
    return input.progress;
}

static void reset(struct client *client)
{
    private_link_discard_all(client);
    client_forget_transaction(client);
    client_set_identity(client, NULL);
    registry_set_text(client->proxy->shared->registry, &client->info, INFO_NAME, SLICE(""));
    memset(client->subscriptions, 0, sizeof client->subscriptions);
    client->profile = (struct profile){.protocol = 2};
    client->reply_mode = REPLIES_ON;
    client->no_evict = false;
    client->upstream_state = 0;
}

static struct slice filter_reset(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    if (request->client && !resp_is_error(reply)) {
        request->muted &= request->client->reply_mode != REPLIES_OFF;
        reset(request->client);
    }
    return reply;
}

/* With state upstream it goes there too, so that the state has gone when the client is told. */
enum progress session_reset(struct job *job)
{
    if (!list_is_empty(&job->client->private_links) && client_has_upstream_state(job->client)) {
        job->filter = filter_reset;
        return forward_job(job);
    }
    bool skipped = job->client->reply_mode == REPLIES_SKIP;
    reset(job->client);
    if (!skipped)
        request_answer(job->client, SLICE("+RESET\r\n"));
    return PROGRESS_DONE;
}
