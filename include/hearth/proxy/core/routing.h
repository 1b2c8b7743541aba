/*
 * What differs between one upstream server and a cluster. routing.c fills in both kinds, and no
 * other file of the proxy knows which is which. A reload may change it, so read `proxy->routing`
 * at each use.
 */
#ifndef HEARTH_PROXY_CORE_ROUTING_H
#define HEARTH_PROXY_CORE_ROUTING_H

#include "hearth/base/slice.h"

struct client;
struct job;
struct link;
struct request;

enum progress {
    PROGRESS_DONE,   /* answered or sent: its bytes may go */
    PROGRESS_WAIT,   /* not yet: dispatch it again when the client is woken */
    PROGRESS_FORWARD /* not dealt with: go on with it as it is */
};

struct routing {
    /* Sees each request that is no hit, before the table of commands does. */
    enum progress (*intercept)(struct job *job);
    /* Sends the job to wherever its keys are. DONE or WAIT. */
    enum progress (*send)(struct job *job);
    /* Whether a request for this link and slot may go while the client has others unanswered. */
    bool (*may_overlap)(const struct client *client, const struct link *link, int slot,
                        bool changes);
    /* Sees an error from the upstream. True if it has taken the request over. */
    bool (*on_error)(struct request *request, struct slice reply);

    bool has_slots;
    bool fails_whole;        /* an outage of one node is one of the whole upstream */
    bool keeps_bytes;        /* any request may have to be sent again */
    bool moves_channels;     /* the upstream may end a subscription unasked */
    bool replicates_publish; /* PUBLISH moves a connection's replication offset */
    const char *mode;        /* that HELLO shows in place of the upstream's, or NULL */
};

#endif
