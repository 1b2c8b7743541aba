#include "connection.h"

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "loopback.h"

enum {
    CHUNK_SIZE = 256 * 1024,
    QUOTED_LENGTH = 120
};

struct connection {
    int descriptor;
    int poller;
    uint32_t events;
    SSL *tls;
    struct traffic *traffic;
    struct buffer output;
    uint64_t opened_at;
    uint64_t since;
    size_t login_steps; /* sent so far */
    size_t batches;
    size_t pipeline;
    size_t asked;    /* requests in the batch */
    size_t answered; /* of those */
    size_t matched;  /* bytes of the next reply */
    struct request batch[];
};

static void watch(struct connection *connection, int operation, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = connection};
    if (connection->events != events &&
        epoll_ctl(connection->poller, operation, connection->descriptor, &event) < 0)
        err(EXIT_FAILURE, "epoll_ctl");
    connection->events = events;
}

static SSL *shake_hands(SSL_CTX *context, int descriptor)
{
    SSL *tls = SSL_new(context);
    if (!tls || SSL_set_fd(tls, descriptor) != 1 || SSL_connect(tls) != 1)
        errx(EXIT_FAILURE, "the TLS handshake failed");
    SSL_set_read_ahead(tls, 1);
    SSL_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE);
    return tls;
}

struct connection *connection_open(const struct options *options, uint16_t port, SSL_CTX *tls,
                                   int poller, struct traffic *traffic)
{
    size_t pipeline = (size_t)options->pipeline;
    struct connection *connection =
        memory_zeroed(1, sizeof *connection + pipeline * sizeof(struct request));
    connection->opened_at = clock_now();
    connection->descriptor = loopback_connect(port);
    connection->tls = tls ? shake_hands(tls, connection->descriptor) : NULL;
    connection->poller = poller;
    connection->traffic = traffic;
    connection->pipeline = pipeline;
    loopback_never_block(connection->descriptor);
    watch(connection, EPOLL_CTL_ADD, EPOLLIN);
    return connection;
}

void connection_close(struct connection *connection)
{
    SSL_free(connection->tls);
    close(connection->descriptor);
    buffer_free(&connection->output);
    free(connection);
}

uint64_t connection_opened_at(const struct connection *connection)
{
    return connection->opened_at;
}

size_t connection_batches(const struct connection *connection)
{
    return connection->batches;
}

/* The bytes that a read or a write moved: zero if it would have blocked. */
static size_t moved(const struct connection *connection, ssize_t result)
{
    if (result > 0)
        return (size_t)result;
    if (connection->tls) {
        int reason = SSL_get_error(connection->tls, (int)result);
        if (reason != SSL_ERROR_WANT_READ && reason != SSL_ERROR_WANT_WRITE)
            errx(EXIT_FAILURE, "lost a TLS connection");
    } else if (result == 0) {
        errx(EXIT_FAILURE, "the server closed a connection");
    } else if (errno != EAGAIN) {
        err(EXIT_FAILURE, "lost a connection");
    }
    return 0;
}

static void flush(struct connection *connection)
{
    size_t count = 1;
    while (count > 0 && buffer_length(&connection->output) > 0) {
        struct slice rest = buffer_slice(&connection->output);
        int length = rest.length < CHUNK_SIZE ? (int)rest.length : CHUNK_SIZE;
        count = moved(connection, connection->tls
                                      ? SSL_write(connection->tls, rest.data, length)
                                      : send(connection->descriptor, rest.data, rest.length, 0));
        buffer_consume(&connection->output, count);
    }
    watch(connection, EPOLL_CTL_MOD, count > 0 ? EPOLLIN : EPOLLIN | EPOLLOUT);
}

bool connection_send_batch(struct connection *connection, uint64_t since)
{
    connection->asked = connection->answered = 0;
    if (connection->login_steps < traffic_login_steps(connection->traffic)) {
        connection->batch[connection->asked++] =
            traffic_login(connection->login_steps++, &connection->output);
    } else {
        while (connection->asked < connection->pipeline && !traffic_is_spent(connection->traffic))
            connection->batch[connection->asked++] =
                traffic_next(connection->traffic, &connection->output);
        connection->batches++;
    }
    connection->since = since == WHEN_SENT ? clock_now() : since;
    flush(connection);
    return connection->asked > 0;
}

static _Noreturn void reject(const struct connection *connection, struct slice input)
{
    char quoted[QUOTED_LENGTH + 1] = "";
    for (size_t i = 0; i < input.length && i < QUOTED_LENGTH; i++)
        quoted[i] = isprint((unsigned char)input.data[i]) ? input.data[i] : ' ';
    if (connection->answered == connection->asked)
        errx(EXIT_FAILURE, "a reply to no request: %s", quoted);
    const struct request *request = &connection->batch[connection->answered];
    if (request->kind == REQUEST_LOGIN)
        errx(EXIT_FAILURE, "a wrong reply to a login: %s", quoted);
    errx(EXIT_FAILURE, "a wrong reply to a %s of %.*s, from byte %zu: %s",
         request->kind == REQUEST_WRITE ? "write" : "read", KEY_LENGTH, request->key.text,
         connection->matched, quoted);
}

static void check(struct connection *connection, struct slice input)
{
    while (input.length > 0) {
        if (connection->answered == connection->asked)
            reject(connection, input);
        struct slice reply =
            traffic_reply(connection->traffic, &connection->batch[connection->answered]);
        struct slice due = slice_after(reply, connection->matched);
        size_t length = due.length < input.length ? due.length : input.length;
        if (memcmp(input.data, due.data, length) != 0)
            reject(connection, input);
        input = slice_after(input, length);
        connection->matched += length;
        if (connection->matched == reply.length) {
            connection->matched = 0;
            connection->answered++;
        }
    }
}

static void receive(struct connection *connection)
{
    char input[CHUNK_SIZE];
    size_t count;
    /* What OpenSSL has read ahead raises no further event. */
    do {
        count = moved(connection, connection->tls
                                      ? SSL_read(connection->tls, input, sizeof input)
                                      : recv(connection->descriptor, input, sizeof input, 0));
        check(connection, (struct slice){input, count});
    } while (count > 0 && connection->tls && SSL_has_pending(connection->tls));
}

bool connection_proceed(struct connection *connection, struct histogram *latencies)
{
    size_t before = connection->answered;
    flush(connection);
    receive(connection);
    if (latencies)
        histogram_add(latencies, clock_now() - connection->since, connection->answered - before);
    return connection->answered > before && connection->answered == connection->asked;
}
