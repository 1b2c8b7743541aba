/* Reading and writing one socket, with or without TLS, without blocking. It owns the socket. */
#ifndef HEARTH_NET_TRANSPORT_H
#define HEARTH_NET_TRANSPORT_H

#include <openssl/ssl.h>

#include "hearth/base/buffer_queue.h"
#include "hearth/base/error.h"

struct transport {
    int descriptor; /* or -1 */
    SSL *tls;       /* NULL for a plain connection */
    int reads_left; /* that OpenSSL may make in this turn */
    bool broken;
};

enum transport_result {
    TRANSPORT_DONE,
    TRANSPORT_WANTS_READ,
    TRANSPORT_WANTS_WRITE,
    TRANSPORT_ENDED,
    TRANSPORT_FAILED
};

/* With a `name` this end is the client, and checks the certificate. The struct must not move. */
bool transport_start_tls(struct transport *transport, SSL_CTX *context, const char *name,
                         struct error *error);
enum transport_result transport_handshake(struct transport *transport, struct error *error);

/* Appends what one read brings. Bytes may have come even when the result is not DONE. */
enum transport_result transport_read(struct transport *transport, struct buffer *input,
                                     struct error *error);
/* Consumes what was written. DONE means that nothing is left. */
enum transport_result transport_write(struct transport *transport, struct buffer_queue *output,
                                      struct error *error);

/* Returns how many bytes the socket took: none with TLS, or on an error that a write will find. */
size_t transport_offer(struct transport *transport, const struct slice *pieces, size_t count);

void transport_close(struct transport *transport);

#endif
