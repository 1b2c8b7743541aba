/*
 * Tells replies from what the upstream sends unasked on a client's private link: messages,
 * invalidations and MONITOR lines. It follows the subscription counts to do so. Owns nothing.
 */
#ifndef HEARTH_PROXY_ROUTE_PUSHES_H
#define HEARTH_PROXY_ROUTE_PUSHES_H

#include "hearth/proxy/client/client.h"

/* True if the frame has been dealt with, and false if it ends the oldest call. */
bool pushes_sort(struct client *client, struct private_link *own, struct slice frame);

/* From the name of a subscribing or unsubscribing command. */
enum subscription pushes_kind(struct slice name);

#endif
