#include "hearth/admin/sessions.h"

#include <unistd.h>

#include "hearth/admin/commands.h"
#include "hearth/admin/keys.h"
#include "hearth/admin/sentinel_port.h"
#include "hearth/net/stream.h"
#include "hearth/resp/parser.h"
#include "hearth/resp/writer.h"

/* To log in, and for a leaving peer to read its last replies. */
#define PATIENCE (10 * SECOND)

#define DENIED                                                                                     \
    "DENIED Hearth's admin port serves only local peers, because no admin-password is set."

enum {
    MOST_SESSIONS = 128
};

static const struct service {
    const char *name;
    void (*run)(struct call call);
    bool is_guarded; /* by admin-password, or else by where the peer is */
    size_t input_limit;
    size_t output_pause; /* past this, requests wait until the peer has read */
} services[] = {
    [SESSIONS_ADMIN] = {"admin", commands_run, true, MEBIBYTE, 256 * KIBIBYTE},
    [SESSIONS_SENTINEL] = {"Sentinel", sentinel_port_run, false, 32 * KIBIBYTE, 4 * KIBIBYTE},
};

struct sessions {
    const struct service *service;
    struct loop *loop;
    struct host *host;
    struct list all; /* oldest first */
    size_t count;
    int64_t last_id;
    struct resp_request request;
};

struct session {
    struct list place;
    struct sessions *sessions;
    struct stream *stream; /* NULL once the peer is gone and only its purge is left */
    struct resp_parser parser;
    struct caller caller;
    bool is_trusted; /* where there is no password */
    bool input_ended;
    struct task purging;
    struct timer deadline;
};

static void destroy(struct session *session)
{
    if (session->stream)
        stream_close(session->stream);
    session->sessions->count--;
    list_remove(&session->place);
    task_cancel(&session->purging);
    timer_free(&session->deadline);
    buffer_free(&session->caller.name);
    buffer_free(&session->caller.purge.pattern);
    for (size_t i = 0; i < COUNT_OF(session->caller.subscriptions); i++)
        buffer_free(&session->caller.subscriptions[i]);
    free(session);
}

static void disconnect(void *owner, const char *reason)
{
    struct session *session = owner;
    log_write(LOG_VERBOSE, "%s connection %jd closed: %s", session->sessions->service->name,
              (intmax_t)session->caller.id, reason);
    if (!session->caller.purge.running) {
        destroy(session);
        return;
    }
    stream_close(session->stream);
    session->stream = NULL;
    timer_stop(&session->deadline);
}

static void run_out_of_patience(void *context)
{
    struct session *session = context;
    if (session->caller.leaving)
        disconnect(session, "it did not read its last replies");
    else if (!session->caller.authenticated)
        disconnect(session, "it did not log in");
}

/* A web page can make a browser send HTTP to this port, with commands in the body. */
static bool looks_like_http(const struct resp_request *request)
{
    return slice_is(request->arguments[0], "post") || slice_is(request->arguments[0], "host:");
}

static void run_request(struct session *session, const struct resp_request *request)
{
    struct host *host = session->sessions->host;
    struct buffer *out = stream_output(session->stream);
    if (looks_like_http(request)) {
        log_write(LOG_WARNING,
                  "closing a connection to the %s port that sent HTTP; "
                  "the HTTP port is metrics-listen",
                  session->sessions->service->name);
        session->caller.leaving = true;
    } else if (!session->is_trusted && !host_has_password(host)) { /* a reload took it away */
        resp_write_error(out, DENIED);
        session->caller.leaving = true;
    } else {
        session->caller.authenticated |= !host_has_password(host);
        session->sessions->service->run(
            (struct call){host, &session->caller, request->arguments, request->count, out});
    }
}

/* False if there is no whole request. */
static bool run_next(struct session *session)
{
    struct resp_request *request = &session->sessions->request;
    struct resp_limits limits = {session->sessions->service->input_limit,
                                 !session->caller.authenticated};
    struct buffer *input = stream_input(session->stream);
    enum resp_status status = resp_parse(&session->parser, buffer_slice(input), &limits, request);
    if (status == RESP_INVALID) {
        resp_write_error(stream_output(session->stream), "ERR Protocol error: %s",
                         request->problem);
        session->caller.leaving = true;
    } else if (status == RESP_COMPLETE) {
        if (request->count > 0)
            run_request(session, request);
        buffer_consume(input, request->consumed);
    }
    return status == RESP_COMPLETE;
}

static void advance(void *owner)
{
    struct session *session = owner;
    struct caller *caller = &session->caller;
    const struct service *service = session->sessions->service;
    bool was_leaving = caller->leaving;
    while (!caller->leaving && !caller->purge.running &&
           stream_unsent(session->stream) < service->output_pause) {
        if (!run_next(session)) {
            caller->leaving |= session->input_ended;
            break;
        }
    }
    if (caller->purge.running)
        task_yield(&session->purging, session->sessions->loop);
    if (caller->leaving && !was_leaving)
        timer_start(&session->deadline, PATIENCE);

    if (caller->leaving && stream_unsent(session->stream) == 0)
        disconnect(session, "it is finished");
    else if (buffer_length(stream_input(session->stream)) > service->input_limit)
        disconnect(session, "it sent more than this port holds");
}

static void end_input(void *owner)
{
    struct session *session = owner;
    session->input_ended = true;
    advance(session);
}

static void continue_purge(void *context)
{
    struct session *session = context;
    struct purge *purge = &session->caller.purge;
    keys_purge_step(session->sessions->host, purge);
    if (purge->running) {
        task_yield(&session->purging, session->sessions->loop);
    } else if (session->stream) {
        resp_write_integer(stream_output(session->stream), (int64_t)purge->dropped);
        advance(session);
    } else {
        destroy(session);
    }
}

/* Strangers who never log in must not keep the operator out. Any client may want a Sentinel. */
static bool make_room(struct sessions *sessions)
{
    if (sessions->count <
        (sessions->service->is_guarded ? MOST_SESSIONS : sessions->host->config->maxclients))
        return true;
    LIST_EACH(session, &sessions->all, struct session, place) {
        if (!session->caller.authenticated) {
            disconnect(session, "it did not log in, and the port is full");
            return true;
        }
    }
    return false;
}

static void refuse(int descriptor, struct slice error)
{
    send(descriptor, error.data, error.length, 0);
    close(descriptor);
}

void sessions_accept(struct sessions *sessions, int descriptor)
{
    static const struct stream_handler handler = {advance, end_input, advance, disconnect};
    bool is_guarded = sessions->service->is_guarded;
    bool is_trusted = !is_guarded || socket_peer_is_local(descriptor);
    bool open = !is_guarded || !host_has_password(sessions->host);
    if (open && !is_trusted) {
        refuse(descriptor, SLICE("-" DENIED "\r\n"));
        return;
    }
    if (!make_room(sessions)) {
        refuse(descriptor, SLICE("-ERR max number of clients reached\r\n"));
        return;
    }
    struct session *session = memory_allocate(sizeof *session);
    *session = (struct session){
        .sessions = sessions,
        .stream = stream_accept(sessions->loop, descriptor, NULL, &handler, session),
        .caller = {.id = ++sessions->last_id,
                   .protocol = 2,
                   .authenticated = open,
                   .is_of_sentinel = !is_guarded,
                   .reached = socket_local(descriptor)},
        .is_trusted = is_trusted,
    };
    list_append(&sessions->all, &session->place);
    sessions->count++;
    task_init(&session->purging, continue_purge, session);
    timer_init(&session->deadline, sessions->loop, run_out_of_patience, session);
    timer_start(&session->deadline, PATIENCE);
}

struct sessions *sessions_create(struct loop *loop, struct host *host, enum sessions_port port)
{
    struct sessions *sessions = memory_allocate(sizeof *sessions);
    *sessions = (struct sessions){.service = &services[port], .loop = loop, .host = host};
    list_init(&sessions->all);
    return sessions;
}

void sessions_destroy(struct sessions *sessions)
{
    if (!sessions)
        return;
    LIST_EACH(session, &sessions->all, struct session, place)
        destroy(session);
    resp_request_free(&sessions->request);
    free(sessions);
}
