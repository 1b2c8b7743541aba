/*
 * For conversations whose replies cannot be counted, such as replication. From the first such
 * request on, the client's bytes pass through its private link unread.
 */
#ifndef HEARTH_PROXY_COMMANDS_TUNNEL_H
#define HEARTH_PROXY_COMMANDS_TUNNEL_H

#include "hearth/proxy/client/job.h"

enum progress tunnel_open(struct job *job);
/* Passes on what is in the client's input, if the link has room. */
void tunnel_feed(struct client *client);

#endif
