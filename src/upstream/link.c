#include "hearth/upstream/link.h"

#include "hearth/base/assert.h"

#include "hearth/net/stream.h"
#include "hearth/resp/framer.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

/* Twice Redis's largest string. Only a server gone wrong makes Hearth hold more. */
#define LARGEST_WHOLE_FRAME (1024 * MEBIBYTE)
#define SMALLEST_PIECE (64 * KIBIBYTE)

struct link {
    struct call *oldest;
    struct call *newest;
    struct stream *stream; /* NULL while the name is looked up, and once closed */
    struct resp_framer framer;
    const struct link_handler *handler; /* NULL once the owner has let go */
    void *owner;
    struct upstream_context *context;
    struct server *server;
    uint64_t serial;
    uint64_t proved_at;
    uint64_t heard_at; /* when a reply last made progress */

    /* Requests wait here until the handshake is accepted: they must not run as someone else. */
    struct buffer held;
    struct buffer handshake;
    unsigned steps_due;
    bool allows_noauth;
    struct server_info server_info;

    bool reached; /* the server has sent something */
    bool ready;
    bool closed;
    bool mid_reply;
    bool tunnel;
    bool output_ended;
    bool timing;
    size_t unsent_when_timed;
    struct timer timer;
    struct task task; /* connects, or frees */
    struct list place;
    struct socket_address peer;
};

static void part_with_owner(struct link *link, enum outcome outcome, const char *reason)
{
    const struct link_handler *handler = link->handler;
    void *owner = link->owner;
    link_hand_over(link, NULL, NULL);
    if (handler)
        handler->closed(owner, outcome, reason);
}

/* `reply` is the server's own error, or empty. */
static void shut(struct link *link, enum outcome outcome, const char *reason, struct slice reply)
{
    if (link->closed)
        return;
    link->closed = true;
    list_remove(&link->place);
    timer_stop(&link->timer);
    task_cancel(&link->task);
    task_defer_last(&link->task, link->context->loop);
    if (link->stream)
        stream_close(link->stream);
    link->stream = NULL;
    link->context->failing_links++;
    part_with_owner(link, outcome, reason);

    struct buffer error = {0};
    buffer_append(&error, reply);
    if (reply.length == 0)
        resp_write_error(&error, "ERR Hearth %s the upstream %s: %s",
                         link->ready && link->reached ? "lost" : "cannot reach",
                         address_format(&link->server->address).text, reason);
    while (link->oldest) {
        struct call *call = link->oldest;
        link->oldest = call->next;
        call->done(call, buffer_slice(&error), outcome);
    }
    link->context->failing_links--;
    buffer_free(&error);
}

static void abandon(struct link *link, const char *reason)
{
    shut(link, link->ready ? OUTCOME_LOST : OUTCOME_UNSENT, reason, SLICE(""));
}

static void reject(struct link *link, const char *reason)
{
    log_write(LOG_WARNING, "a connection to %s is dropped: %s",
              address_format(&link->server->address).text, reason);
    abandon(link, reason);
}

static void on_failed(void *owner, const char *reason)
{
    struct link *link = owner;
    if (link->reached) {
        server_doubt_address(link->server);
    } else if (server_note_failure(link->server, &link->peer, reason) && !link->ready &&
               link->stream) {
        stream_close(link->stream);
        link->stream = NULL;
        link->heard_at = clock_now();
        task_defer(&link->task, link->context->loop);
        return;
    }
    abandon(link, reason);
}

static void start_timing(struct link *link, uint64_t delay)
{
    link->timing = true;
    timer_start(&link->timer, delay);
}

static void on_timer(void *context)
{
    struct link *link = context;
    link->timing = false;
    if (link->ready && !link->oldest)
        return;
    uint64_t now = clock_now();
    uint64_t timeout = link->context->config->upstream_timeout;
    size_t unsent = link->stream ? stream_unsent(link->stream) : 0;
    bool uploading = link->reached && link->oldest == link->newest && unsent > 0 &&
                     unsent != link->unsent_when_timed;
    link->unsent_when_timed = unsent;
    if (link->ready && (link->oldest->blocks || uploading))
        link->heard_at = now;

    uint64_t deadline = (link->ready ? link_silent_since(link) : link->heard_at) + timeout;
    if (now >= deadline)
        on_failed(link, "no answer within upstream-timeout");
    if (!link->closed)
        start_timing(link, now < deadline ? deadline - now : timeout);
}

static void become_ready(struct link *link)
{
    link->ready = true;
    buffer_free(&link->handshake);
    buffer_move(stream_output(link->stream), &link->held);
    if (link->handler && link->handler->ready)
        link->handler->ready(link->owner);
}

static void hear_handshake_reply(struct link *link, struct slice reply)
{
    if (resp_is_error(reply) && !(link->allows_noauth && resp_error_is(reply, "NOAUTH"))) {
        struct error reason;
        error_set(&reason, "%.*s", SLICE_PRINT(handshake_error_text(reply)));
        shut(link, handshake_is_refusal(reply) ? OUTCOME_REFUSED : OUTCOME_DECLINED, reason.text,
             reply);
        return;
    }
    if ((link->steps_due & HANDSHAKE_HELLO) && !resp_is_error(reply))
        link->server->info = link->server_info = handshake_read_hello(reply);
    link->steps_due &= link->steps_due - 1;
    if (link->steps_due == 0)
        become_ready(link);
}

static void note_latency(struct latency_histogram *latency, uint64_t elapsed)
{
    unsigned bucket = 0;
    while (bucket + 1 < LATENCY_BUCKETS && elapsed > latency_bound(bucket))
        bucket++;
    latency->buckets[bucket]++;
    latency->total_time += elapsed;
}

static bool is_on_framed(struct link *link, struct slice frame)
{
    if (link->handler && link->handler->on_frame)
        return link->handler->on_frame(link->owner, frame);
    return frame.data[0] == '>';
}

static void hear_frame(struct link *link, struct slice frame, uint64_t now)
{
    if (!link->ready) {
        hear_handshake_reply(link, frame);
        return;
    }
    if (!link->mid_reply && (is_on_framed(link, frame) || link->closed))
        return;
    struct call *call = link->oldest;
    if (!call) {
        reject(link, "it sent a reply that nothing asked for");
        return;
    }
    link->oldest = call->next;
    link->mid_reply = false;
    link->heard_at = now;
    if (call->sent_at > link->proved_at)
        link->proved_at = call->sent_at;
    if (call->timed)
        note_latency(&link->context->latency, now - call->sent_at);
    call->done(call, frame, OUTCOME_ANSWERED);
}

static void hear_unfinished_frame(struct link *link, struct slice *input, uint64_t now)
{
    struct call *call = link->ready ? link->oldest : NULL;
    bool is_reply = call && (link->mid_reply || (input->data[0] != '>' && input->data[0] != '-'));
    size_t scanned = link->framer.scanned;
    if (is_reply)
        link->heard_at = now;
    if (is_reply && call->in_pieces && scanned > SMALLEST_PIECE &&
        (link->mid_reply || scanned > link->context->config->cache_max_reply_size)) {
        link->mid_reply = true;
        call->done(call, resp_framer_take(&link->framer, input), OUTCOME_PIECE);
    } else if (scanned > (call || (link->handler && link->handler->on_frame) ? LARGEST_WHOLE_FRAME
                                                                             : SMALLEST_PIECE)) {
        reject(link, "it sent a reply of absurd size");
    }
}

static void drop(struct link *link, const char *reason, bool gracefully)
{
    if (!gracefully) {
        abandon(link, reason);
        return;
    }
    part_with_owner(link, OUTCOME_LOST, reason);
    link_release(link);
}

/* Owners react by opening and closing links, so the list is not walked while they do. */
static void drop_matching(struct upstream_context *context, const struct server *server,
                          const struct socket_address *spared, const char *reason, bool gracefully)
{
    struct list pending;
    list_take(&pending, &context->links);
    while (!list_is_empty(&pending)) {
        struct link *link = CONTAINER_OF(pending.next, struct link, place);
        list_remove(&link->place);
        list_append(&context->links, &link->place);
        bool is_spared = spared && (!link->stream || socket_address_equal(&link->peer, spared));
        if ((!server || link->server == server) && !is_spared)
            drop(link, reason, gracefully);
    }
}

void link_drop_strays(struct server *server)
{
    drop_matching(server->context, server, &server->answered_at, "its name has a new address",
                  true);
}

static void close_if_released_and_idle(struct link *link)
{
    if (!link->handler && (!link->oldest || link->oldest->blocks))
        abandon(link, "the connection was given up");
}

static void on_received(void *owner)
{
    struct link *link = owner;
    if (!link->reached && server_note_answer(link->server, &link->peer))
        link_drop_strays(link->server);
    link->reached = true;

    uint64_t now = clock_now();
    struct buffer *buffer = stream_input(link->stream);
    struct slice input = buffer_slice(buffer);
    while (input.length && !link->closed) {
        if (link->tunnel && link->ready) {
            is_on_framed(link, input);
            input.length = 0;
            break;
        }
        enum resp_status status = resp_frame(&link->framer, input);
        if (status == RESP_INVALID) {
            reject(link, "it sent bytes that are not RESP");
        } else if (status == RESP_COMPLETE) {
            hear_frame(link, resp_framer_take(&link->framer, &input), now);
        } else {
            hear_unfinished_frame(link, &input, now);
            break;
        }
    }
    buffer_consume(buffer, buffer_length(buffer) - input.length);
    /* Half a reply with no call waiting would be taken for the start of the next call's. */
    if (input.length && link->ready && !link->oldest && input.data[0] != '>' &&
        !(link->handler && link->handler->on_frame))
        reject(link, "it sent a reply that nothing asked for");
    close_if_released_and_idle(link);
}

static void on_drained(void *owner)
{
    struct link *link = owner;
    if (link->output_ended && link->ready && link_unsent(link) == 0)
        stream_end_output(link->stream);
}

static void connect_to_server(struct link *link)
{
    static const struct stream_handler handler = {
        .received = on_received, .drained = on_drained, .failed = on_failed};
    struct server *server = link->server;
    enum server_readiness readiness = server_locate(server, &link->task, &link->peer);
    if (readiness == SERVER_BACKING_OFF)
        abandon(link, server->failure.text);
    if (readiness != SERVER_READY)
        return;
    if (server->tls_name && !link->context->tls) {
        abandon(link, "TLS to the upstream has been turned off");
        return;
    }
    link->stream = stream_connect(link->context->loop, &link->peer,
                                  server->tls_name ? link->context->tls : NULL, server->tls_name,
                                  &handler, link);
    buffer_append(stream_output(link->stream), buffer_slice(&link->handshake));
}

static void run_task(void *context)
{
    struct link *link = context;
    if (!link->closed) {
        connect_to_server(link);
        return;
    }
    timer_free(&link->timer);
    buffer_free(&link->held);
    buffer_free(&link->handshake);
    server_release(link->server);
    free(link);
}

struct link *link_open(struct server *server, const struct handshake *handshake,
                       const struct link_handler *handler, void *owner)
{
    struct upstream_context *context = server->context;
    ASSERT(!server->retired);
    struct link *link = memory_allocate(sizeof *link);
    *link = (struct link){.handler = handler,
                          .owner = owner,
                          .context = context,
                          .server = server_hold(server),
                          .serial = ++context->last_serial,
                          .heard_at = clock_now(),
                          .allows_noauth = handshake->allows_noauth};
    link->steps_due = handshake_write(handshake, &link->handshake);
    list_append(&context->links, &link->place);
    timer_init(&link->timer, context->loop, on_timer, link);
    start_timing(link, context->config->upstream_timeout);
    task_init(&link->task, run_task, link);
    task_defer(&link->task, context->loop);
    return link;
}

void link_close(struct link *link)
{
    link_hand_over(link, NULL, NULL);
    abandon(link, "the connection was given up");
}

void link_release(struct link *link)
{
    link_hand_over(link, NULL, NULL);
    close_if_released_and_idle(link);
}

void link_probe(struct server *server)
{
    link_open(server, &(struct handshake){.protocol = 2}, NULL, NULL);
}

void link_hand_over(struct link *link, const struct link_handler *handler, void *owner)
{
    link->handler = handler;
    link->owner = owner;
}

void link_drop_all(struct upstream_context *context, const struct server *server,
                   const char *reason, bool gracefully)
{
    drop_matching(context, server, NULL, reason, gracefully);
}

void link_retime_all(struct upstream_context *context)
{
    LIST_EACH(link, &context->links, struct link, place)
        start_timing(link, 0);
}

static struct buffer *output(struct link *link)
{
    return link->ready && link->stream ? stream_output(link->stream) : &link->held;
}

struct buffer *link_send(struct link *link, struct call *call)
{
    ASSERT(!link->closed && !link->output_ended);
    call->next = NULL;
    *(link->oldest ? &link->newest->next : &link->oldest) = call;
    link->newest = call;
    if (!link->timing)
        start_timing(link, link->context->config->upstream_timeout);
    return output(link);
}

struct buffer *link_tunnel(struct link *link)
{
    link->tunnel = true;
    return output(link);
}

bool link_is_tunnel(const struct link *link)
{
    return link->tunnel;
}

void link_end_output(struct link *link)
{
    link->output_ended = true;
    if (!link->closed)
        on_drained(link);
}

bool link_has_ended_output(const struct link *link)
{
    return link->output_ended;
}

enum handshake_step link_declined_step(const struct link *link)
{
    return (enum handshake_step)(link->steps_due & -link->steps_due);
}

uint64_t link_serial(const struct link *link)
{
    return link->serial;
}

const struct address *link_address(const struct link *link)
{
    return &link->server->address;
}

void *link_owner(const struct link *link)
{
    return link->owner;
}

const struct server_info *link_server_info(const struct link *link)
{
    return link->ready ? &link->server_info : NULL;
}

uint64_t link_proved_at(const struct link *link)
{
    return link->proved_at;
}

uint64_t link_silent_since(const struct link *link)
{
    if (!link->oldest)
        return NEVER;
    return link->oldest->sent_at > link->heard_at ? link->oldest->sent_at : link->heard_at;
}

struct call *link_oldest_call(const struct link *link)
{
    return link->oldest;
}

size_t link_unsent(const struct link *link)
{
    return buffer_length(&link->held) + (link->stream ? stream_unsent(link->stream) : 0);
}

size_t link_count(const struct server *server)
{
    size_t count = 0;
    LIST_EACH(link, &server->context->links, struct link, place)
        count += link->server == server ? 1 : 0;
    return count;
}
