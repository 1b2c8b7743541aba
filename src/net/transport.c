#include "hearth/net/transport.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    TLS_RECORD = 16 * 1024,
    READS_FROM_CLIENT = 4, /* in one turn, of about a record each */
    READS_FROM_SERVER = 16,
    MOST_PIECES = 32,
    MOST_WRITTEN_AT_ONCE = 1024 * 1024 /* so that a fast reader cannot hold the loop */
};

static enum transport_result fail_with_errno(struct transport *transport, struct error *error)
{
    transport->broken = true;
    error_set(error, "%s", errno ? strerror(errno) : "the connection was closed");
    return TRANSPORT_FAILED;
}

static enum transport_result socket_outcome(struct transport *transport,
                                            enum transport_result if_not_ready, struct error *error)
{
    return errno == EAGAIN || errno == EINTR ? if_not_ready : fail_with_errno(transport, error);
}

static enum transport_result tls_outcome(struct transport *transport, int returned,
                                         struct error *error)
{
    switch (SSL_get_error(transport->tls, returned)) {
    case SSL_ERROR_WANT_READ:
        return TRANSPORT_WANTS_READ;
    case SSL_ERROR_WANT_WRITE:
        return TRANSPORT_WANTS_WRITE;
    case SSL_ERROR_ZERO_RETURN:
        return TRANSPORT_ENDED;
    case SSL_ERROR_SYSCALL:
        return fail_with_errno(transport, error);
    default:
        break;
    }
    transport->broken = true;
    unsigned long code = ERR_peek_error();
    const char *reason = ERR_reason_error_string(code);
    if (ERR_GET_REASON(code) == SSL_R_CERTIFICATE_VERIFY_FAILED)
        error_set(error, "TLS certificate refused: %s",
                  X509_verify_cert_error_string(SSL_get_verify_result(transport->tls)));
    else
        error_set(error, "TLS: %s", reason ? reason : "unknown error");
    return TRANSPORT_FAILED;
}

/* OpenSSL reads for as long as a peer sends key updates, so its reads have to be rationed. */
static long ration_reads(BIO *socket, int operation, const char *data, size_t length, int number,
                         long argument, int returned, size_t *processed)
{
    (void)data, (void)length, (void)number, (void)argument, (void)processed;
    struct transport *transport = (struct transport *)(void *)BIO_get_callback_arg(socket);
    if (operation != BIO_CB_READ || transport->reads_left-- > 0)
        return returned;
    BIO_clear_retry_flags(socket);
    BIO_set_retry_read(socket);
    return -1;
}

static void renew_ration(struct transport *transport)
{
    transport->reads_left = SSL_is_server(transport->tls) ? READS_FROM_CLIENT : READS_FROM_SERVER;
}

/* SSL_get_error reads both of these, so they must be clear before each call. */
static void clear_errors(void)
{
    ERR_clear_error();
    errno = 0;
}

static bool expect_name(SSL *tls, const char *name)
{
    /* SNI is for names only, and an address is checked against other fields. */
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), name) == 1)
        return true;
    SSL_set_hostflags(tls, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return SSL_set1_host(tls, name) == 1 && SSL_set_tlsext_host_name(tls, name) == 1;
}

bool transport_start_tls(struct transport *transport, SSL_CTX *context, const char *name,
                         struct error *error)
{
    SSL *tls = transport->tls = SSL_new(context);
    if (!tls || SSL_set_fd(tls, transport->descriptor) != 1 || (name && !expect_name(tls, name)))
        return error_set(error, "cannot start a TLS session");
    SSL_set_mode(tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                          SSL_MODE_RELEASE_BUFFERS);
    /* RESP marks its own ends, so a cut connection cannot pass for a whole message. */
    SSL_set_options(tls, SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_NO_RENEGOTIATION);
    SSL_set_read_ahead(tls, 1);
    BIO_set_callback_arg(SSL_get_rbio(tls), (char *)transport);
    BIO_set_callback_ex(SSL_get_rbio(tls), ration_reads);
    if (name)
        SSL_set_connect_state(tls);
    else
        SSL_set_accept_state(tls);
    return true;
}

enum transport_result transport_handshake(struct transport *transport, struct error *error)
{
    if (!transport->tls)
        return TRANSPORT_DONE;
    renew_ration(transport);
    clear_errors();
    int returned = SSL_do_handshake(transport->tls);
    return returned == 1 ? TRANSPORT_DONE : tls_outcome(transport, returned, error);
}

/* What OpenSSL has read ahead wakes no event, so all of it is taken now. */
static enum transport_result read_tls(struct transport *transport, struct buffer *input,
                                      struct error *error)
{
    renew_ration(transport);
    do {
        size_t count;
        clear_errors();
        if (SSL_read_ex(transport->tls, buffer_reserve(input, TLS_RECORD), TLS_RECORD, &count) != 1)
            return tls_outcome(transport, 0, error);
        input->end += count;
    } while (SSL_has_pending(transport->tls));
    return TRANSPORT_DONE;
}

enum transport_result transport_read(struct transport *transport, struct buffer *input,
                                     struct error *error)
{
    if (transport->tls)
        return read_tls(transport, input, error);
    ssize_t count =
        recv(transport->descriptor, input->data + input->end, input->capacity - input->end, 0);
    if (count < 0)
        return socket_outcome(transport, TRANSPORT_WANTS_READ, error);
    input->end += (size_t)count;
    return count ? TRANSPORT_DONE : TRANSPORT_ENDED;
}

static enum transport_result write_once(struct transport *transport, struct buffer_queue *output,
                                        struct error *error)
{
    struct slice bytes = buffer_queue_front(output);
    if (transport->tls) {
        size_t count;
        clear_errors();
        if (SSL_write_ex(transport->tls, bytes.data, bytes.length, &count) != 1)
            return tls_outcome(transport, 0, error);
        buffer_queue_consume(output, count);
        return TRANSPORT_DONE;
    }
    ssize_t count = send(transport->descriptor, bytes.data, bytes.length, MSG_NOSIGNAL);
    if (count < 0)
        return socket_outcome(transport, TRANSPORT_WANTS_WRITE, error);
    buffer_queue_consume(output, (size_t)count);
    return (size_t)count == bytes.length ? TRANSPORT_DONE : TRANSPORT_WANTS_WRITE;
}

enum transport_result transport_write(struct transport *transport, struct buffer_queue *output,
                                      struct error *error)
{
    size_t before = buffer_queue_length(output);
    enum transport_result result = TRANSPORT_DONE;
    while (result == TRANSPORT_DONE && buffer_queue_length(output) > 0)
        result = before - buffer_queue_length(output) < MOST_WRITTEN_AT_ONCE
                     ? write_once(transport, output, error)
                     : TRANSPORT_WANTS_WRITE;
    return result;
}

size_t transport_offer(struct transport *transport, const struct slice *pieces, size_t count)
{
    struct iovec vector[MOST_PIECES];
    struct msghdr message = {.msg_iov = vector,
                             .msg_iovlen = count < MOST_PIECES ? count : MOST_PIECES};
    for (size_t i = 0; i < message.msg_iovlen; i++)
        vector[i] = (struct iovec){(void *)pieces[i].data, pieces[i].length};
    ssize_t written = transport->tls ? 0 : sendmsg(transport->descriptor, &message, MSG_NOSIGNAL);
    return written > 0 ? (size_t)written : 0;
}

void transport_close(struct transport *transport)
{
    if (transport->tls && !transport->broken && SSL_is_init_finished(transport->tls))
        SSL_shutdown(transport->tls);
    SSL_free(transport->tls);
    if (transport->descriptor >= 0)
        close(transport->descriptor);
    *transport = (struct transport){.descriptor = -1};
}
