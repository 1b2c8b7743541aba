#include "hearth/proxy/serve.h"

#include <inttypes.h>

#include "hearth/proxy/client/cork.h"
#include "hearth/proxy/client/limits.h"
#include "hearth/proxy/client/session.h"
#include "hearth/proxy/client/transaction.h"
#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/tunnel.h"
#include "hearth/proxy/dispatch.h"
#include "hearth/proxy/read/lookahead.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/binding.h"

/* Beyond any of these, a client's further requests wait. */
#define MOST_BACKLOG (256 * KIBIBYTE)
#define MOST_REQUEST_BYTES (4 * MEBIBYTE)
enum {
    BATCH_REQUESTS = 1024,
    ROOM_FACTOR = 32
};

/* With this much input waiting for the upstream, the kernel is left to hold the rest. */
#define ENOUGH_INPUT (256 * KIBIBYTE)
#define MOST_INPUT_TO_COPY (64 * KIBIBYTE)
#define MOST_INPUT_BEFORE_LOGIN MEBIBYTE

/* Why a batch of requests ended. */
enum stop {
    STOP_FOR_INPUT,
    STOP_FOR_UPSTREAM,
    STOP_FOR_READER,
    STOP_FOR_OTHERS
};

static void refuse_input(struct client *client, const char *problem)
{
    /* The tighter limits do not apply if the upstream needs no login. */
    bool before_login = slice_starts_with(slice_of(problem), SLICE("unauthenticated"));
    if (before_login && client->session.admission == ADMISSION_UNKNOWN) {
        login_check_anonymous(client);
        return;
    }
    if (client->session.admission != ADMISSION_FAILED) {
        struct error error;
        error_set(&error, "ERR Protocol error: %s", problem);
        request_answer_error(client, error.text);
        client->proxy->counters.protocol_errors++;
    }
    client_finish(client, problem);
}

/* One fence serves all the input that is there now, however much more comes while it is out. */
static void start_batch(struct client *client, size_t length)
{
    const struct proxy *proxy = client->proxy;
    bool strict = proxy->config->consistency == CONSISTENCY_STRICT;
    client_require_fence(client, strict ? proxy->now : proxy->shared->cache->barrier);
    client->input.batch_left = length;
}

static bool may_run_more(const struct client *client)
{
    return client_is_active(client) && !client->queue.holds[HOLD_ALL] &&
           client->queue.count + client->queue.extra_weight < client->queue.window &&
           client->queue.request_bytes < MOST_REQUEST_BYTES;
}

static void move_on(struct client *client, size_t length)
{
    client->input.batch_left -= length;
    lookup_move_on(client);
}

/* Doubling would copy a huge argument again and again. An announcement alone earns no room. */
static void make_room_for_argument(const struct client *client, struct buffer *input)
{
    size_t length = buffer_length(input);
    size_t wanted = client->input.parser.awaited + ENOUGH_INPUT;
    if (length > MEBIBYTE && client->input.parser.awaited > length &&
        input->capacity - input->start < wanted && input->capacity - input->end < length)
        buffer_reserve(input,
                       (wanted < ROOM_FACTOR * length ? wanted : ROOM_FACTOR * length) - length);
}

/* An empty request has no job, and gets no reply. */
static enum stop run_request(struct client *client, struct buffer *input, size_t length,
                             struct job *job)
{
    size_t later = buffer_length(input) - client->input.batch_left;
    struct slice following = {buffer_slice(input).data + length, client->input.batch_left - length};
    bool skipping = client->session.reply_mode == REPLIES_SKIP;
    if (job) {
        job->following = &following;
        if (dispatch_job(job) == PROGRESS_WAIT)
            return STOP_FOR_UPSTREAM;
    }
    if (skipping)
        session_set_reply_mode(client, REPLIES_ON);
    move_on(client, client->input.batch_left - following.length);
    buffer_consume(input, buffer_length(input) - following.length - later);
    return STOP_FOR_OTHERS;
}

static bool look_ahead(struct client *client, const struct buffer *input, struct lookahead *ahead)
{
    if (client->input.batch_left == 0)
        start_batch(client, buffer_length(input));
    return client->life.state == CLIENT_READY && !client->input.parser.checked &&
           lookahead_fill(ahead, client,
                          (struct slice){buffer_slice(input).data, client->input.batch_left});
}

/* Runs the hits that come next, or else one request. Adds to `count` how many that was. */
static enum stop run_ahead(struct client *client, struct buffer *input, struct lookahead *ahead,
                           size_t *count)
{
    size_t length = 0;
    size_t hits = lookahead_answer_hits(ahead, client, &length);
    *count += hits ? hits : 1;
    if (hits) {
        move_on(client, length);
        buffer_consume(input, length);
        return STOP_FOR_OTHERS;
    }
    struct job job;
    lookahead_take(ahead, client, &job);
    return run_request(client, input, job.request->bytes.length, &job);
}

static enum stop run_next(struct client *client, struct buffer *input)
{
    struct proxy *proxy = client->proxy;
    struct resp_request *request = &proxy->parsed;
    struct resp_limits limits = {proxy->config->proto_max_bulk_len,
                                 !client->session.profile.identity};
    enum resp_status status =
        resp_parse(&client->input.parser, buffer_slice(input), &limits, request);
    if (status == RESP_INCOMPLETE) {
        make_room_for_argument(client, input);
        return STOP_FOR_INPUT;
    }
    if (status == RESP_INVALID) {
        refuse_input(client, request->problem);
        return STOP_FOR_UPSTREAM;
    }
    if (request->consumed > client->input.batch_left)
        start_batch(client, buffer_length(input));
    if (request->count == 0)
        return run_request(client, input, request->consumed, NULL);
    struct job job;
    job_identify(&job, client, request);
    return run_request(client, input, request->consumed, &job);
}

static enum stop run_batch(struct client *client)
{
    struct buffer *input = stream_input(client->stream);
    if (client->life.state == CLIENT_CHECKING && may_run_more(client))
        login_check_anonymous(client);
    enum stop stop = STOP_FOR_OTHERS;
    struct lookahead ahead;
    lookahead_clear(&ahead);
    for (size_t count = 0; count < BATCH_REQUESTS && stop == STOP_FOR_OTHERS;) {
        if (buffer_length(input) == 0)
            return STOP_FOR_INPUT;
        if (client_backlog(client) > MOST_BACKLOG)
            return STOP_FOR_READER;
        if (!may_run_more(client) || client->life.state == CLIENT_CHECKING)
            return STOP_FOR_UPSTREAM;
        if (client->life.state == CLIENT_TUNNEL) {
            tunnel_feed(client);
            return buffer_length(input) ? STOP_FOR_UPSTREAM : STOP_FOR_INPUT;
        }
        if (look_ahead(client, input, &ahead)) {
            stop = run_ahead(client, input, &ahead, &count);
        } else {
            stop = run_next(client, input);
            count++;
        }
    }
    return stop;
}

/*
 * Many libraries write a whole pipeline before they read a byte, so a client that is slow to read
 * must still be read from. So must a blocked one, to notice if it hangs up.
 */
static void regulate_input(struct client *client, enum stop stop)
{
    struct proxy *proxy = client->proxy;
    size_t length = buffer_length(stream_input(client->stream));
    bool needs_client =
        stop == STOP_FOR_INPUT || client->queue.blocked || stream_is_congested(client->stream);
    bool paused = client->input.ended || (length > ENOUGH_INPUT && !needs_client);
    stream_pause(client->stream, paused);

    size_t limit = client->session.profile.identity ? proxy->config->client_query_buffer_limit
                                                    : MOST_INPUT_BEFORE_LOGIN;
    if (!paused && length + buffer_length(&client->transaction.commands) > limit) {
        log_write(LOG_WARNING,
                  "client %" PRId64 " (%s) is closed for its waiting input, which exceeds %s",
                  client->info.id, client_info_text(&client->info, INFO_PEER),
                  client->session.profile.identity ? "client-query-buffer-limit"
                                                   : "the limit before login");
        proxy->counters.client_query_buffer_limit_disconnections++;
        client_close(client, "its input passed the limit");
    }
}

/* The clock is read after the input was, so no request is taken to have come before it did. */
static void run(struct client *client, uint64_t now, bool has_new_input)
{
    struct proxy *proxy = client->proxy;
    bool was_owed = client->queue.oldest;
    proxy->now = now;
    binding_release_idle(client);
    enum stop stop = run_batch(client);
    binding_release_idle(client);

    if (has_new_input && !was_owed)
        cork_begin(client);
    else
        cork_review(client, has_new_input);
    if (stop == STOP_FOR_OTHERS)
        client_yield(client);
    /* A tunnel's replies cannot be counted, so cron.c ends it once it has gone quiet. */
    if (stop == STOP_FOR_INPUT && client->input.ended && !client->queue.blocked &&
        client->life.state != CLIENT_TUNNEL)
        client_finish(client, "it hung up");
    client->input.backlogged = stop == STOP_FOR_READER;
    /* Now, to learn whether the client is reading. */
    if (client->input.backlogged)
        stream_flush(client->stream);
    regulate_input(client, stop);
    limits_account(client);
    client_publish(client);
}

static void destroy(struct client *client)
{
    binding_release_idle(client);
    request_orphan_all(client);
    binding_end(client);
    transaction_clear(client);
    limits_account(client);
    session_reset(client);
    client_end(client);
    stream_flush(client->stream);
    stream_close(client->stream);
    free(client);
}

/* Closing a socket that has unread input resets it, and the kernel then drops its output too. */
static bool is_owed_more(const struct client *client)
{
    return client->queue.oldest || stream_unsent(client->stream) > 0 ||
           (client->input.dismissed && stream_is_delivering(client->stream));
}

static void run_task(void *context)
{
    struct client *client = context;
    if (client_is_active(client)) {
        run(client, clock_now(), false);
        return;
    }
    cork_end(client);
    if (!client_is_closed(client)) {
        /* It may not read before it has written all that it has. */
        buffer_clear(stream_input(client->stream));
        stream_pause(client->stream, false);
        limits_account(client);
        binding_release_idle(client);
        if (client->queue.blocked || !client->queue.oldest)
            binding_release_all(client);
        if (is_owed_more(client))
            return;
        client_close(client, "it is owed nothing more");
    }
    destroy(client);
}

static void on_received(void *owner)
{
    struct client *client = owner;
    if (!client_is_active(client)) {
        client_wake(client);
        return;
    }
    uint64_t now = clock_now();
    client_note_activity(client, now);
    run(client, now, true);
}

/* Only the upstream can tell whether a blocking command will block, so it is told the same. */
static void end_input(struct client *client)
{
    client->input.ended = true;
    client->input.dismissed = false;
    client_note_activity(client, clock_now());
    for (struct request *request = client->queue.oldest; request; request = request->next)
        if (request->state == REQUEST_SENT && request->call.blocks)
            link_end_output(request->link);
    client_wake(client);
}

void serve_dismiss(struct client *client)
{
    if (!client->input.ended) {
        client->input.ended = client->input.dismissed = true;
        client_note_activity(client, clock_now());
    }
    client_wake(client);
}

bool serve_unread(struct client *client, struct slice request)
{
    struct buffer *input = stream_input(client->stream);
    if (buffer_length(input) > MOST_INPUT_TO_COPY)
        return false;
    struct buffer rest = *input;
    *input = (struct buffer){0};
    buffer_append(input, request);
    buffer_move(input, &rest);
    client->input.parser = (struct resp_parser){0};
    client->input.batch_left = 0;
    client_wake(client);
    return true;
}

static void on_ended(void *owner)
{
    end_input(owner);
}

static void on_drained(void *owner)
{
    struct client *client = owner;
    limits_account(client);
    /* As in Redis, idle time starts at the last reply. */
    if (client->proxy->now > client->info.active_at)
        client_note_activity(client, client->proxy->now);
    if (client->input.backlogged || client->life.state == CLIENT_FINISHING)
        client_yield(client);
}

static void on_failed(void *owner, const char *reason)
{
    struct client *client = owner;
    bool established = stream_is_established(client->stream);
    if (!established && !client_is_closed(client))
        client->proxy->counters.tls_handshake_failures++;
    if (!established || !client_is_active(client) ||
        buffer_length(stream_input(client->stream)) == 0) {
        client_close(client, reason);
        return;
    }
    /* Redis would still run what it had read from a client that sent it and left. */
    client->input.unreachable = true;
    end_input(client);
}

void serve_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls)
{
    static const struct stream_handler handler = {on_received, on_ended, on_drained, on_failed};
    struct client *client = memory_zeroed(1, sizeof *client);
    client->proxy = proxy;
    client->stream = stream_accept(proxy->loop, descriptor, tls, &handler, client);
    session_start(client);
    list_init(&client->cork.place);
    request_start_queue(client);
    transaction_clear(client);
    binding_start(client);
    if (!client_start(client, descriptor, run_task)) {
        proxy->counters.rejected_connections++;
        request_answer_error(client, "ERR max number of clients reached");
        client_finish(client, "maxclients");
        return;
    }
    proxy->counters.total_connections_received++;
    if (client->life.state == CLIENT_CHECKING)
        client_wake(client);
    if (proxy->draining)
        serve_dismiss(client);
}
