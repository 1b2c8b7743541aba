#include "hearth/proxy/commands/login.h"

#include "hearth/proxy/client/session.h"
#include "hearth/proxy/commands/auth.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"

enum {
    MOST_LOGIN_ARGUMENTS = 10
};

#define NOAUTH "NOAUTH Authentication required.\r\n"

static const char protected_mode_error[] =
    "-DENIED Hearth is running in protected mode: its upstream needs no password, so only "
    "connections from the loopback interface are accepted. Set a password on the upstream, or, if "
    "this port cannot be reached from untrusted networks, set protected-mode no in Hearth's "
    "configuration.\r\n";

/* A connection on which logins are tried, and which belongs to nobody. */
struct login_link {
    struct link *link;
    uint64_t node_serial;
};

struct logins {
    struct login_link anonymous;
    struct login_link password;
    struct list questions; /* for the latter, of which only the first is sent */
    struct task task;
    struct buffer refusal; /* the upstream's words for a HELLO without a login */
};

/* Kept, since asking again does no harm. */
struct question {
    struct list turn;
    struct request *request;
    struct login_link *place;
    bool repeatable;
    struct buffer bytes; /* empty to ask whether the client, as it is, would be let in */
};

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    (void)outcome;
    (void)reason;
    ((struct login_link *)owner)->link = NULL;
}

/* Without RESET, only a new connection can say whether a password is needed now. */
static void on_reset(void *context, struct slice reply)
{
    struct login_link *anonymous = context;
    if (!resp_is_error(reply))
        return;
    link_release(anonymous->link);
    anonymous->link = NULL;
}

/* What a link would begin with, for this client. */
static void send_greeting(struct request *request, struct link *link, const struct server *server)
{
    const struct client_session *session = &request->client->session;
    struct handshake handshake = {.protocol = 2, .password = buffer_slice(&session->password)};
    struct buffer greeting = {0};
    if (session->profile.identity)
        handshake.user = session->profile.identity->user;
    handshake_write(&handshake, server->lacks_hello, &greeting);
    request_send(request, link, buffer_slice(&greeting));
    user_wipe_password(&greeting);
}

/* The handshake is there so that a server's turning the link away is not taken for an answer. */
static void send_question(struct request *request)
{
    static const struct link_handler handler = {.closed = on_closed};
    static const struct handshake handshake = {.protocol = 2, .allows_noauth = true};
    struct proxy *proxy = request->proxy;
    struct question *question = request->context;
    struct login_link *place = question->place;
    struct node *node = topology_node(&proxy->topology, NO_SLOT);
    if (!node) {
        route_fail_for_outage(request);
        return;
    }
    if (!place->link)
        *place =
            (struct login_link){link_open(node->server, &handshake, &handler, place), node->serial};
    if (place == &proxy->logins->anonymous)
        control_send(place->link, on_reset, place, "RESET");
    if (buffer_length(&question->bytes))
        request_send(request, place->link, buffer_slice(&question->bytes));
    else
        send_greeting(request, place->link, node->server);
}

static bool has_timed_out(const struct request *request)
{
    return request->proxy->now >= request->first_sent_at + request->proxy->config->upstream_timeout;
}

/*
 * Logins go one at a time. Since 7.2, Redis sends nothing for a failed one while it has other
 * replies to send, and the next one's +OK would then be taken for it.
 */
static void send_next_login(void *context)
{
    struct proxy *proxy = context;
    if (list_is_empty(&proxy->logins->questions))
        return;
    struct request *request =
        CONTAINER_OF(proxy->logins->questions.next, struct question, turn)->request;
    proxy->now = clock_now();
    if (request->state != REQUEST_QUEUED)
        return;
    if (!request->client || has_timed_out(request))
        route_fail(request, "got no answer to earlier logins within upstream-timeout");
    else
        send_question(request);
}

void login_start(struct proxy *proxy)
{
    proxy->logins = memory_zeroed(1, sizeof *proxy->logins);
    list_init(&proxy->logins->questions);
    task_init(&proxy->logins->task, send_next_login, proxy);
}

void login_stop(struct proxy *proxy)
{
    buffer_free(&proxy->logins->refusal);
    free(proxy->logins);
}

void login_maintain(struct proxy *proxy)
{
    const struct node *node = topology_node(&proxy->topology, NO_SLOT);
    struct login_link *places[] = {&proxy->logins->anonymous, &proxy->logins->password};
    for (size_t i = 0; node && i < COUNT_OF(places); i++) {
        struct link *link = places[i]->link;
        if (link && places[i]->node_serial != node->serial) {
            places[i]->link = NULL;
            link_close(link);
        }
    }
}

static void on_reply(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct proxy *proxy = request->proxy;
    struct question *question = request->context;
    proxy->now = clock_now();
    /* The link may have gone a moment ago with the user on it, or its node may be down. A
     * greeting may have been written before the server was known to lack HELLO. */
    bool is_misworded =
        buffer_length(&question->bytes) == 0 && resp_error_is(reply, "ERR unknown command");
    if ((outcome == OUTCOME_UNSENT || outcome == OUTCOME_LOST || is_misworded) &&
        request->state == REQUEST_SENT && request->client && !has_timed_out(request) &&
        question->repeatable) {
        question->repeatable = false;
        retry_soon(request, NULL);
        return;
    }
    if (question->place == &proxy->logins->password) {
        list_remove(&question->turn);
        task_defer(&proxy->logins->task, proxy->loop);
    }
    user_wipe_password(&question->bytes);
    free(question);
    forward_on_reply(call, reply, outcome);
}

static bool must_await_upstream(struct client *client)
{
    const struct proxy *proxy = client->proxy;
    if (proxy->now >= proxy->topology.searching_until)
        return false;
    client_await_upstream(client);
    return true;
}

static void ask(struct request *request, struct login_link *place, struct slice bytes)
{
    struct question *question = memory_allocate(sizeof *question);
    *question = (struct question){.request = request, .place = place, .repeatable = true};
    buffer_append(&question->bytes, bytes);
    request_hold(request, HOLD_ALL);
    request->context = question;
    request->call.done = on_reply;
    request->call.in_pieces = false;
    request->resend = send_question;
    struct logins *logins = request->proxy->logins;
    if (place == &logins->password) {
        request_set_state(request, REQUEST_QUEUED);
        list_append(&logins->questions, &question->turn);
        task_defer(&logins->task, request->proxy->loop);
    } else {
        send_question(request);
    }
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
        buffer_clear(&proxy->logins->refusal);
        buffer_append(&proxy->logins->refusal, reply);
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
    ask(request, &client->proxy->logins->anonymous, SLICE(""));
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
    ask(request, &client->proxy->logins->password, SLICE(""));
    return PROGRESS_WAIT;
}

/* Redis complains of an unknown command or a wrong arity before it asks for a login. */
static void turn_away(struct job *job)
{
    struct client *client = job->client;
    const struct command *command = job->command;
    if (command->role == ROLE_HELLO)
        request_answer(client, buffer_slice(&client->proxy->logins->refusal));
    else if (command->role == ROLE_EXEC && job->request->count == 1)
        request_answer(client, SLICE("-EXECABORT Transaction discarded because of: " NOAUTH));
    else if (command != &command_unknown && !(command->flags & COMMAND_RECENT) &&
             command_arity_fits(command, job->request->count))
        request_answer(client, SLICE("-" NOAUTH));
    else
        ask(request_create(client, &command_unknown, 0), &client->proxy->logins->anonymous,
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
    bool large =
        question.length > AUTH_LARGEST_BEFORE_LOGIN || job->request->count > MOST_LOGIN_ARGUMENTS;
    if (client->session.profile.identity && (large || (job->flags & COMMAND_ALONE))) {
        job->profile = NULL;
        job->flags |= COMMAND_ALONE;
        return forward_job(job);
    }
    if (must_await_upstream(client))
        return PROGRESS_WAIT;
    job->exclusive = false;
    client->proxy->counters.forwarded_commands++;
    ask(forward_prepare(job), &client->proxy->logins->password, question);
    return PROGRESS_DONE;
}
