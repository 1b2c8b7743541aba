#include "hearth/upstream/link_internal.h"

#include "hearth/base/assert.h"
#include "hearth/config/announce.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

/* Twice Redis's largest string. Only a server gone wrong makes Hearth hold more. */
#define LARGEST_WHOLE_FRAME (1024 * MEBIBYTE)
#define SMALLEST_PIECE (64 * KIBIBYTE)
/* A server says that it is busy only after a while, which by default is upstream-timeout's too. */
#define SCRIPT_GRACE SECOND
/* A reply of this size, or a call that is this late, holds up those behind it. */
#define BULKY_REPLY MEBIBYTE
#define NOTICEABLE_DELAY (20 * MILLISECOND)

void link_part_with_owner(struct link *link, enum outcome outcome, const char *reason)
{
    const struct link_handler *handler = link->handler;
    void *owner = link->owner;
    link_hand_over(link, NULL, NULL);
    if (handler)
        handler->closed(owner, outcome, reason);
}

static void write_failure(const struct link *link, const char *reason, struct buffer *out)
{
    const char *what = link->ready && link->reached ? "lost" : "cannot reach";
    if (announce_is_wanted(link->context->config))
        resp_write_error(out, "ERR Hearth %s the upstream: %s", what, reason);
    else
        resp_write_error(out, "ERR Hearth %s the upstream %s: %s", what,
                         address_format(&link->server->address).text, reason);
}

/* `reply` is the server's own error, or empty. */
void link_shut(struct link *link, enum outcome outcome, const char *reason, struct slice reply)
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
    link_part_with_owner(link, outcome, reason);

    struct buffer error = {0};
    buffer_append(&error, reply);
    if (reply.length == 0)
        write_failure(link, reason, &error);
    while (link->oldest) {
        struct call *call = link->oldest;
        link->oldest = call->next;
        call->done(call, buffer_slice(&error), outcome);
    }
    link->context->failing_links--;
    buffer_free(&error);
}

void link_abandon(struct link *link, const char *reason)
{
    link_shut(link, link->ready ? OUTCOME_LOST : OUTCOME_UNSENT, reason, SLICE(""));
}

static void reject(struct link *link, const char *reason)
{
    log_write(LOG_WARNING, "a connection to %s is dropped: %s",
              address_format(&link->server->address).text, reason);
    link_abandon(link, reason);
}

void link_start_timing(struct link *link, uint64_t delay)
{
    link->timing = true;
    timer_start(&link->timer, delay);
}

static uint64_t find_deadline(const struct link *link)
{
    uint64_t since = link_silent_since(link);
    uint64_t timeout = link->context->config->upstream_timeout;
    if (!link->scripts)
        return since + timeout;
    uint64_t busy_at = link->server->busy_at ? *link->server->busy_at : 0;
    return (busy_at > since ? busy_at : since) + timeout + SCRIPT_GRACE;
}

static void on_timer(void *context)
{
    struct link *link = context;
    link->timing = false;
    if (!link->ready)
        link_on_opening_timer(link);
    if (!link->ready || !link->oldest)
        return;
    uint64_t now = clock_now();
    size_t unsent = stream_unsent(link->stream);
    bool uploading =
        link->oldest == link->newest && unsent > 0 && unsent != link->unsent_when_timed;
    link->unsent_when_timed = unsent;
    if (link->oldest->blocks || uploading)
        link->heard_at = now;

    uint64_t deadline = find_deadline(link);
    if (now >= deadline && link->handler && link->handler->timed_out)
        link->handler->timed_out(link->owner);
    else if (now >= deadline)
        link_on_failed(link, "no answer within upstream-timeout");
    if (!link->closed)
        link_start_timing(link, now < deadline ? deadline - now
                                               : link->context->config->upstream_timeout);
}

static void note_latency(struct latency_histogram *latency, uint64_t elapsed)
{
    unsigned bucket = 0;
    while (bucket + 1 < LATENCY_BUCKETS && elapsed > latency_bound(bucket))
        bucket++;
    latency->buckets[bucket]++;
    latency->total_time += elapsed;
}

static bool is_unsolicited(struct link *link, struct slice frame)
{
    if (link->handler && link->handler->on_frame)
        return link->handler->on_frame(link->owner, frame);
    return frame.data[0] == '>';
}

static void hear_frame(struct link *link, struct slice frame, uint64_t now)
{
    if (!link->ready) {
        link_hear_handshake(link, frame);
        return;
    }
    if (!link->reply_passed && (is_unsolicited(link, frame) || link->closed))
        return;
    struct call *call = link->oldest;
    if (!call) {
        reject(link, "it sent a reply that nothing asked for");
        return;
    }
    link->oldest = call->next;
    link->scripts -= call->runs_code;
    link->reply_passed = 0;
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
    bool is_reply =
        call && (link->reply_passed || (input->data[0] != '>' && input->data[0] != '-'));
    size_t scanned = link->framer.scanned;
    if (is_reply)
        link->heard_at = now;
    if (is_reply && call->in_pieces && scanned > SMALLEST_PIECE &&
        (link->reply_passed || scanned > link->context->config->cache_max_reply_size)) {
        link->reply_passed += scanned;
        call->done(call, resp_framer_take(&link->framer, input), OUTCOME_PIECE);
    } else if (scanned > (call || (link->handler && link->handler->on_frame) ? LARGEST_WHOLE_FRAME
                                                                             : SMALLEST_PIECE)) {
        reject(link, "it sent a reply of absurd size");
    }
}

static void close_if_released_and_idle(struct link *link)
{
    if (!link->handler && (!link->oldest || link->oldest->blocks))
        link_abandon(link, "the connection was given up");
}

static void on_received(void *owner)
{
    struct link *link = owner;
    if (!link->reached && server_note_answer(link->server, &link->peer))
        link_drop_strays(link->server);
    link->reached = true;

    uint64_t now = link->received_at = clock_now();
    struct stream *stream = link->stream;
    if (!stream)
        return;
    struct buffer *buffer = stream_input(stream);
    struct slice input = buffer_slice(buffer);
    while (input.length && link->stream == stream) {
        if (link->tunnel && link->ready) {
            is_unsolicited(link, input);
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
    if (input.length && !link->closed && link->ready && !link->oldest && input.data[0] != '>' &&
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

const struct stream_handler link_stream_handler = {
    .received = on_received, .drained = on_drained, .failed = link_on_failed};

static void run_task(void *context)
{
    struct link *link = context;
    if (!link->closed) {
        link_connect(link);
        return;
    }
    timer_free(&link->timer);
    buffer_free(&link->held);
    link_forget_login(link);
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
                          .handshake = *handshake};
    link_set_login(link, handshake->user, handshake->password);
    list_append(&context->links, &link->place);
    timer_init(&link->timer, context->loop, on_timer, link);
    link_start_timing(link, context->config->upstream_timeout);
    task_init(&link->task, run_task, link);
    task_defer(&link->task, context->loop);
    return link;
}

void link_close(struct link *link)
{
    link_hand_over(link, NULL, NULL);
    link_abandon(link, "the connection was given up");
}

void link_release(struct link *link)
{
    link_hand_over(link, NULL, NULL);
    close_if_released_and_idle(link);
}

void link_hand_over(struct link *link, const struct link_handler *handler, void *owner)
{
    link->handler = handler;
    link->owner = owner;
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
    link->scripts += call->runs_code;
    if (!link->timing)
        link_start_timing(link, link->context->config->upstream_timeout);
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

bool link_is_congested(const struct link *link, uint64_t now)
{
    if (!link->ready || !link->oldest)
        return false;
    uint64_t patience = NOTICEABLE_DELAY + link->setup_time;
    size_t size = link->reply_passed + link->framer.scanned + link->framer.payload;
    return size >= BULKY_REPLY ||
           (size > SMALLEST_PIECE && now > link->oldest->sent_at + patience) ||
           (link->scripts && now > link_silent_since(link) + patience);
}

bool link_has_script(const struct link *link)
{
    return link->scripts > 0;
}

struct call *link_oldest_call(const struct link *link)
{
    return link->oldest;
}

size_t link_unsent(const struct link *link)
{
    return buffer_length(&link->held) + (link->stream ? stream_unsent(link->stream) : 0);
}
