#include "hearth/net/stream.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>

#include "hearth/net/transport.h"

enum {
    SMALL_READ = 16 * 1024,
    LARGE_READ = 256 * 1024,
    SMALL_REMAINDER = 4 * 1024,
    LARGE_WRITE = 16 * 1024
};

enum stream_state {
    STREAM_CONNECTING,
    STREAM_HANDSHAKING,
    STREAM_OPEN,
    STREAM_FAILED,
    STREAM_CLOSED
};

struct stream {
    struct transport transport;
    struct buffer input;
    struct buffer_queue output;
    struct loop *loop;
    const struct stream_handler *handler;
    void *owner;
    struct task task;     /* writes, reports a failure, or frees, as the state has it */
    struct task delivery; /* hands over what was read */
    enum stream_state state;
    bool accepted;
    bool established;
    bool reading; /* the event is added */
    bool writing;
    bool ended;
    bool corked;
    bool bulky;    /* the last read filled its buffer */
    char *failure; /* until it has been reported */
    struct event readable;
    struct event writable;
};

static void fail(struct stream *stream, const char *reason);

static void watch(struct stream *stream, struct event *event, bool *watching, bool wanted)
{
    if (*watching == wanted)
        return;
    *watching = wanted;
    if (!wanted)
        event_del(event);
    else if (event_add(event, NULL) != 0)
        fail(stream, "the kernel will watch no more connections");
}

static void stop_watching(struct stream *stream)
{
    if (stream->reading)
        event_del(&stream->readable);
    if (stream->writing)
        event_del(&stream->writable);
    stream->reading = stream->writing = false;
}

/* The owner hears of it from the task, never in the middle of one of its own calls. */
static void fail(struct stream *stream, const char *reason)
{
    if (stream->state >= STREAM_FAILED)
        return;
    stream->state = STREAM_FAILED;
    stream->failure = slice_copy(slice_of(reason));
    stop_watching(stream);
    task_cancel(&stream->task);
    task_defer(&stream->task, stream->loop);
}

/* Moves the input to a buffer that suits it, and gives the old one back. */
static void rehouse_input(struct stream *stream, struct buffer replacement)
{
    buffer_append(&replacement, buffer_slice(&stream->input));
    if (stream->input.capacity >= SMALL_READ)
        loop_return_buffer(stream->loop, &stream->input);
    else
        buffer_free(&stream->input);
    stream->input = replacement;
}

static void trim_input(struct stream *stream)
{
    size_t length = buffer_length(&stream->input);
    if (stream->input.data &&
        (length == 0 || (length <= SMALL_REMAINDER && stream->input.capacity >= SMALL_READ)))
        rehouse_input(stream, (struct buffer){0});
}

static void write_output(struct stream *stream)
{
    struct error error;
    enum transport_result result = transport_write(&stream->transport, &stream->output, &error);
    if (result == TRANSPORT_FAILED || result == TRANSPORT_ENDED) {
        fail(stream, result == TRANSPORT_FAILED ? error.text : "the connection was closed");
        return;
    }
    /* No honest peer causes this, and waiting for the socket to be writable would spin. */
    if (result == TRANSPORT_WANTS_READ) {
        fail(stream, "TLS: the peer has left a handshake message unfinished");
        return;
    }
    watch(stream, &stream->writable, &stream->writing, result != TRANSPORT_DONE);
    if (result == TRANSPORT_DONE)
        loop_return_buffer(stream->loop, &stream->output.tail);
}

static void write_and_report(struct stream *stream)
{
    write_output(stream);
    if (stream->state == STREAM_OPEN && !stream->writing && stream->handler->drained)
        stream->handler->drained(stream->owner);
}

static void deliver_input(void *context)
{
    struct stream *stream = context;
    stream->handler->received(stream->owner);
    if (stream->state == STREAM_OPEN)
        trim_input(stream);
}

/*
 * A system call cools the processor's caches, so it pays to read all clients before serving any,
 * as far as the buffers go round. A server's replies must be seen before a timeout that is due.
 */
static void pass_on_input(struct stream *stream, bool is_last)
{
    if (is_last || !stream->accepted) {
        deliver_input(stream);
        return;
    }
    task_defer(&stream->delivery, stream->loop);
    if (!loop_has_spare_buffer(stream->loop))
        loop_run_deferred(stream->loop);
}

static void read_input(struct stream *stream)
{
    if (stream->input.capacity < SMALL_READ) {
        struct buffer borrowed = {0};
        loop_lend_buffer(stream->loop, &borrowed);
        rehouse_input(stream, borrowed);
    }
    buffer_reserve(&stream->input, stream->bulky ? LARGE_READ : SMALL_READ);
    size_t before = buffer_length(&stream->input);
    struct error error;
    enum transport_result result = transport_read(&stream->transport, &stream->input, &error);
    stream->bulky = stream->input.end == stream->input.capacity;

    if (buffer_length(&stream->input) > before)
        pass_on_input(stream, result >= TRANSPORT_ENDED);
    else
        trim_input(stream);
    if (stream->state != STREAM_OPEN)
        return;
    if (result == TRANSPORT_WANTS_WRITE) {
        watch(stream, &stream->writable, &stream->writing, true);
    } else if (result == TRANSPORT_ENDED && stream->handler->ended) {
        stream->ended = true;
        watch(stream, &stream->readable, &stream->reading, false);
        stream->handler->ended(stream->owner);
    } else if (result >= TRANSPORT_ENDED) {
        fail(stream, result == TRANSPORT_FAILED ? error.text : "the connection was closed");
    }
}

static void shake_hands(struct stream *stream)
{
    struct error error;
    enum transport_result result = transport_handshake(&stream->transport, &error);
    if (result >= TRANSPORT_ENDED) {
        fail(stream, result == TRANSPORT_FAILED ? error.text : "closed during the TLS handshake");
        return;
    }
    stream->established = result == TRANSPORT_DONE;
    stream->state = stream->established ? STREAM_OPEN : STREAM_HANDSHAKING;
    watch(stream, &stream->writable, &stream->writing, result == TRANSPORT_WANTS_WRITE);
    watch(stream, &stream->readable, &stream->reading, true);
    if (stream->state != STREAM_OPEN)
        return;
    task_defer_last(&stream->task, stream->loop);
    if (stream->transport.tls && SSL_has_pending(stream->transport.tls))
        read_input(stream);
}

static void finish_connecting(struct stream *stream)
{
    int problem = 0;
    socklen_t size = sizeof problem;
    if (getsockopt(stream->transport.descriptor, SOL_SOCKET, SO_ERROR, &problem, &size) != 0)
        problem = errno;
    if (problem)
        fail(stream, strerror(problem));
    else
        shake_hands(stream);
}

static void on_ready(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor;
    struct stream *stream = context;
    if (stream->state == STREAM_CONNECTING) {
        finish_connecting(stream);
    } else if (stream->state == STREAM_HANDSHAKING) {
        shake_hands(stream);
    } else if (what & EV_READ) {
        read_input(stream);
    } else {
        /* A TLS read may have stopped because it had something of its own to write. */
        bool read_waits = stream->transport.tls && SSL_want_write(stream->transport.tls);
        write_and_report(stream);
        if (read_waits && stream->state == STREAM_OPEN && stream->reading)
            read_input(stream);
    }
}

/* An owner may keep a failed stream for its input's sake. Its output then just vanishes. */
static void report_failure(struct stream *stream)
{
    char *reason = stream->failure;
    stream->failure = NULL;
    buffer_queue_free(&stream->output);
    if (reason)
        stream->handler->failed(stream->owner, reason);
    else if (stream->handler->drained)
        stream->handler->drained(stream->owner);
    free(reason);
}

static void run_task(void *context)
{
    struct stream *stream = context;
    if (stream->state == STREAM_OPEN) {
        trim_input(stream);
        if (!stream->writing && !stream->corked)
            write_and_report(stream);
    } else if (stream->state == STREAM_FAILED) {
        report_failure(stream);
    } else if (stream->state == STREAM_CLOSED) {
        buffer_free(&stream->input);
        buffer_queue_free(&stream->output);
        free(stream->failure);
        free(stream);
    }
}

static struct stream *create(struct loop *loop, int descriptor,
                             const struct stream_handler *handler, void *owner)
{
    struct stream *stream = memory_allocate(sizeof *stream);
    *stream = (struct stream){
        .transport.descriptor = descriptor, .loop = loop, .handler = handler, .owner = owner};
    task_init(&stream->task, run_task, stream);
    task_init(&stream->delivery, deliver_input, stream);
    event_assign(&stream->readable, loop_base(loop), descriptor, EV_READ | EV_PERSIST, on_ready,
                 stream);
    event_assign(&stream->writable, loop_base(loop), descriptor, EV_WRITE | EV_PERSIST, on_ready,
                 stream);
    socket_tune(descriptor);
    return stream;
}

struct stream *stream_accept(struct loop *loop, int descriptor, SSL_CTX *tls,
                             const struct stream_handler *handler, void *owner)
{
    struct stream *stream = create(loop, descriptor, handler, owner);
    stream->accepted = true;
    stream->established = !tls;
    stream->state = tls ? STREAM_HANDSHAKING : STREAM_OPEN;
    struct error error;
    if (tls && !transport_start_tls(&stream->transport, tls, NULL, &error))
        fail(stream, error.text);
    else
        watch(stream, &stream->readable, &stream->reading, true);
    return stream;
}

struct stream *stream_connect(struct loop *loop, const struct socket_address *peer, SSL_CTX *tls,
                              const char *name, const struct stream_handler *handler, void *owner)
{
    int descriptor = socket(peer->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool started = descriptor >= 0 && (connect(descriptor, (const struct sockaddr *)&peer->storage,
                                               peer->length) == 0 ||
                                       errno == EINPROGRESS);
    int problem = errno;
    struct stream *stream = create(loop, descriptor, handler, owner);
    struct error error;
    if (!started)
        fail(stream, strerror(problem));
    else if (tls && !transport_start_tls(&stream->transport, tls, name, &error))
        fail(stream, error.text);
    else
        watch(stream, &stream->writable, &stream->writing, true);
    return stream;
}

void stream_close(struct stream *stream)
{
    stop_watching(stream);
    transport_close(&stream->transport);
    stream->state = STREAM_CLOSED;
    task_cancel(&stream->delivery);
    task_cancel(&stream->task);
    task_defer_last(&stream->task, stream->loop);
}

void stream_set_owner(struct stream *stream, void *owner)
{
    stream->owner = owner;
}

bool stream_is_established(const struct stream *stream)
{
    return stream->established;
}

bool stream_is_tls(const struct stream *stream)
{
    return stream->transport.tls;
}

bool stream_is_handshaking(const struct stream *stream)
{
    return stream->state == STREAM_HANDSHAKING;
}

struct buffer *stream_input(struct stream *stream)
{
    return &stream->input;
}

void stream_pause(struct stream *stream, bool paused)
{
    if (stream->state == STREAM_OPEN && !stream->ended)
        watch(stream, &stream->readable, &stream->reading, !paused);
}

struct buffer *stream_output(struct stream *stream)
{
    struct buffer *tail = buffer_queue_tail(&stream->output);
    loop_lend_buffer(stream->loop, tail);
    task_defer_last(&stream->task, stream->loop);
    return tail;
}

void stream_send(struct stream *stream, const struct slice *pieces, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += pieces[i].length;
    size_t written = 0;
    if (total >= LARGE_WRITE && stream->state == STREAM_OPEN && stream_unsent(stream) == 0)
        written = transport_offer(&stream->transport, pieces, count);

    struct buffer *output = stream_output(stream);
    char *end = buffer_reserve(output, total - written);
    output->end += total - written;
    for (size_t i = 0; i < count; i++) {
        size_t skipped = written < pieces[i].length ? written : pieces[i].length;
        memcpy(end, pieces[i].data + skipped, pieces[i].length - skipped);
        end += pieces[i].length - skipped;
        written -= skipped;
    }
}

size_t stream_unsent(const struct stream *stream)
{
    return buffer_queue_length(&stream->output);
}

bool stream_is_delivering(const struct stream *stream)
{
    return stream->state == STREAM_OPEN && socket_unacknowledged(stream->transport.descriptor) > 0;
}

void stream_cork(struct stream *stream, bool corked)
{
    stream->corked = corked;
    if (!corked)
        task_defer_last(&stream->task, stream->loop);
}

void stream_flush(struct stream *stream)
{
    if (stream->state != STREAM_OPEN)
        return;
    if (!stream->writing)
        write_output(stream);
    trim_input(stream);
}

void stream_end_output(struct stream *stream)
{
    if (stream->state == STREAM_OPEN && shutdown(stream->transport.descriptor, SHUT_WR) != 0)
        fail(stream, strerror(errno));
}

bool stream_is_congested(const struct stream *stream)
{
    return stream->writing;
}
