/*
 * A connection, plain or TLS, with its input and output buffers. It costs one read when it is
 * ready and one write at the end of a turn. Its owner calls stream_close exactly once, also
 * after `failed`; no callback follows that, and the memory lasts until the end of the turn.
 */
#ifndef HEARTH_NET_STREAM_H
#define HEARTH_NET_STREAM_H

#include <openssl/ssl.h>

#include "hearth/net/loop.h"
#include "hearth/net/socket.h"

struct stream;

struct stream_handler {
    /* There is more in stream_input. */
    void (*received)(void *owner);
    /* Optional: the peer will send no more, but may still read. Without it, that is `failed`. */
    void (*ended)(void *owner);
    /* Optional: all output has been written. */
    void (*drained)(void *owner);
    void (*failed)(void *owner, const char *reason);
};

/* Takes over a non-blocking socket. `tls` is NULL for a plain connection. */
struct stream *stream_accept(struct loop *loop, int descriptor, SSL_CTX *tls,
                             const struct stream_handler *handler, void *owner);
/* Output may be queued at once. With TLS, the certificate must be for `name`. */
struct stream *stream_connect(struct loop *loop, const struct socket_address *peer, SSL_CTX *tls,
                              const char *name, const struct stream_handler *handler, void *owner);
void stream_close(struct stream *stream);
void stream_set_owner(struct stream *stream, void *owner);

/* False until the connection and any TLS handshake are complete. */
bool stream_is_established(const struct stream *stream);
bool stream_is_tls(const struct stream *stream);
/* The peer has taken the connection, and TLS has yet to be agreed. */
bool stream_is_handshaking(const struct stream *stream);

/* The owner consumes what it has dealt with, at any time. */
struct buffer *stream_input(struct stream *stream);
/* While paused, the kernel holds the peer back, and its hanging up goes unnoticed. */
void stream_pause(struct stream *stream, bool paused);
/* What is appended goes out at the end of the turn. Ask anew in each callback. */
struct buffer *stream_output(struct stream *stream);
/* Appends the pieces, but writes large ones at once and from where they are, if it can. */
void stream_send(struct stream *stream, const struct slice *pieces, size_t count);
size_t stream_unsent(const struct stream *stream);
/* Whether the kernel holds output that a TCP peer has not acknowledged. */
bool stream_is_delivering(const struct stream *stream);
/* While it is corked, the end of a turn writes nothing. */
void stream_cork(struct stream *stream, bool corked);
/* Writes now rather than at the end of the turn. Calls no handler. */
void stream_flush(struct stream *stream);
/* Tells the peer that nothing more will come, and goes on reading. All output must be written. */
void stream_end_output(struct stream *stream);
/* Whether output is waiting because the peer does not take it. */
bool stream_is_congested(const struct stream *stream);

#endif
