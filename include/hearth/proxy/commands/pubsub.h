/* The commands after which the upstream speaks unasked. Each needs a client with none in flight. */
#ifndef HEARTH_PROXY_COMMANDS_PUBSUB_H
#define HEARTH_PROXY_COMMANDS_PUBSUB_H

#include "hearth/proxy/client/job.h"

/* All forms of SUBSCRIBE and UNSUBSCRIBE. */
enum progress listen_subscribe(struct job *job);
enum progress listen_monitor(struct job *job);

/*
 * For conversations whose replies cannot be counted, such as replication. From this request on,
 * the client's bytes pass through unread.
 */
enum progress listen_open_tunnel(struct job *job);
void listen_feed_tunnel(struct client *client);

#endif
