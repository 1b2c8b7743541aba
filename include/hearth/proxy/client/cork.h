/*
 * Holds back the first replies of a pipeline while its later ones are awaited, so that they take
 * one write and not several. That lasts a moment at most, and only for a client that seems to be
 * waiting for them all: a request that comes alone is never held.
 */
#ifndef HEARTH_PROXY_CLIENT_CORK_H
#define HEARTH_PROXY_CLIENT_CORK_H

#include "hearth/proxy/client/client.h"

void corks_start(struct proxy *proxy);
void corks_stop(struct proxy *proxy);

/* After running the input of a client that was owed nothing. */
void cork_begin(struct client *client);
/* After any other run. */
void cork_review(struct client *client, bool has_new_input);
/* Harmless if it is not corked. */
void cork_end(struct client *client);

#endif
