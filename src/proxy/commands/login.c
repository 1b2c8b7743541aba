#include "hearth/proxy/commands/login.h"

#include "hearth/proxy/client/session.h"
#include "hearth/proxy/commands/auth.h"
#include "hearth/proxy/commands/login_queue.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"

enum {
    MOST_LOGIN_ARGUMENTS = 10
};

#define NOAUTH "NOAUTH Authentication required.\r\n"

static const char protected_mode_error[] =
    "-DENIED Hearth is running in protected mode: its upstream needs no password, so only "
    "connections from the loopback interface are accepted. Set a password on the upstream, or, if "
    "this port cannot be reached from untrusted networks, set protected-mode no in Hearth's "
    "configuration.\r\n";

static bool must_await_upstream(struct client *client)
{
    const struct proxy *proxy = client->proxy;
    if (proxy->now >= proxy->topology.searching_until)
        return false;
    client_await_upstream(client);
    return true;
}

static struct slice screen(struct client *client, struct slice reply, bool refused)
{
    if (refused) {
        client_set_state(client, CLIENT_UNAUTHENTICATED);
        return SLICE("");
    }
    client->proxy->counters.rejected_connections++;
    client_finish(client, "protected-mode");
    return resp_is_error(reply) ? reply : slice_of(protected_mode_error);
}

static struct slice on_checked(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct client *client = request->client;
    struct proxy *proxy = request->proxy;
    bool refused = handshake_is_refusal(reply);
    if (!client)
        return reply;
    if (client->life.state == CLIENT_CHECKING)
        return screen(client, reply, refused);
    if (refused) {
        session_set_admission(client, ADMISSION_REFUSED);
        buffer_clear(&proxy->login_refusal);
        buffer_append(&proxy->login_refusal, reply);
    } else if (resp_is_error(reply)) {
        /* It stands as the reply to the request that is waiting. */
        session_set_admission(client, ADMISSION_FAILED);
        return reply;
    } else {
        session_log_in(client, (struct slice){0}, SLICE(""), request->call.sent_at);
    }
    return SLICE("");
}

void login_check_anonymous(struct client *client)
{
    if (must_await_upstream(client))
        return;
    struct request *request = request_create(client, &command_unknown, 0);
    request->filter = on_checked;
    login_queue_ask(request,
                    client->life.state == CLIENT_CHECKING ? QUESTION_SCREEN : QUESTION_ANONYMOUS,
                    SLICE(""));
}

/* The request that was waiting for the upstream's verdict has had its failure for a reply. */
static enum progress skip(struct job *job)
{
    if ((job->flags & COMMAND_STATEFUL) || job->command->role == ROLE_RESET ||
        client_is_in_multi(job->client))
        client_finish(job->client, "a command that its later ones rely on has failed");
    job->reason = NULL;
    return PROGRESS_DONE;
}

static struct slice on_confirmed(struct request *request, struct slice reply, struct buffer *out)
{
    (void)out;
    struct client *client = request->client;
    if (!client)
        return reply;
    if (handshake_is_refusal(reply)) {
        client_finish(client, "the upstream no longer accepts its login");
    } else if (resp_is_error(reply)) {
        session_set_admission(client, ADMISSION_FAILED);
        return reply;
    } else {
        session_confirm(client, request->call.sent_at);
    }
    return SLICE("");
}

enum progress login_confirm(struct job *job)
{
    struct client *client = job->client;
    const struct identity *identity = client->session.profile.identity;
    struct slice password = buffer_slice(&client->session.password);
    if (client->session.admission == ADMISSION_FAILED) {
        session_set_admission(client, ADMISSION_UNKNOWN);
        return skip(job);
    }
    uint64_t accepted_at = user_accepted_at(identity->record, password);
    if (accepted_at >= identity->doubted_at) {
        session_confirm(client, accepted_at);
        return PROGRESS_FORWARD;
    }
    if (client->queue.oldest || must_await_upstream(client))
        return PROGRESS_WAIT;
    struct request *request = request_create(client, &command_unknown, 0);
    request->filter = on_confirmed;
    login_queue_ask(request, QUESTION_CONFIRM, SLICE(""));
    return PROGRESS_WAIT;
}

/* Redis would close a link that sent it before logging in. A client can have sent it inline. */
static bool is_large(const struct job *job, struct slice bytes)
{
    return bytes.length > AUTH_LARGEST_BEFORE_LOGIN || job->request->count > MOST_LOGIN_ARGUMENTS;
}

/* Redis complains of an unknown command or a wrong arity before it asks for a login. */
static void turn_away(struct job *job)
{
    struct client *client = job->client;
    const struct command *command = job->command;
    if (command->role == ROLE_HELLO)
        request_answer(client, buffer_slice(&client->proxy->login_refusal));
    else if (command->role == ROLE_EXEC && job->request->count == 1)
        request_answer(client, SLICE("-EXECABORT Transaction discarded because of: " NOAUTH));
    else if (is_large(job, job->request->bytes) ||
             (command != &command_unknown && !(command->flags & COMMAND_RECENT) &&
              command_arity_fits(command, job->request->count)))
        request_answer(client, SLICE("-" NOAUTH));
    else
        login_queue_ask(request_create(client, &command_unknown, 0), QUESTION_COMMAND,
                        job->request->bytes);
}

enum progress login_admit(struct job *job)
{
    struct client *client = job->client;
    enum command_role role = job->command->role;
    bool fits = command_arity_fits(job->command, job->request->count);
    if (role == ROLE_AUTH || (role == ROLE_RESET && fits) ||
        (role == ROLE_HELLO && auth_hello_needs_no_login(job->request)))
        return PROGRESS_FORWARD;

    enum admission admission = client->session.admission;
    session_set_admission(client, ADMISSION_UNKNOWN);
    if (admission == ADMISSION_UNKNOWN) {
        login_check_anonymous(client);
        return PROGRESS_WAIT;
    }
    if (admission == ADMISSION_FAILED)
        return skip(job);
    turn_away(job);
    job->reason = NULL;
    return PROGRESS_DONE;
}

enum progress login_try(struct job *job)
{
    struct client *client = job->client;
    struct slice question = job->stand_in.length ? job->stand_in : job->request->bytes;
    if (client->session.profile.identity &&
        (is_large(job, question) || (job->flags & COMMAND_ALONE))) {
        job->profile = NULL;
        job->flags |= COMMAND_ALONE;
        return forward_job(job);
    }
    if (must_await_upstream(client))
        return PROGRESS_WAIT;
    job->exclusive = false;
    job->reason = NULL;
    login_queue_ask(forward_prepare(job), QUESTION_LOGIN, question);
    return PROGRESS_DONE;
}
