/* A client's life: accepting it, running its requests in batches, and taking it apart. */
#ifndef HEARTH_PROXY_SERVE_H
#define HEARTH_PROXY_SERVE_H

#include "hearth/proxy/client/client.h"

void serve_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls);
/* Runs no further input, and closes the client at a call that finds it to have all it is owed. */
void serve_dismiss(struct client *client);
/* Puts a request back at the front of the client's input. False if much input is waiting. */
bool serve_unread(struct client *client, struct slice request);

#endif
