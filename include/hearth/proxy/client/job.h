/* The request that is being dispatched. It lives on the stack and points into the input. */
#ifndef HEARTH_PROXY_CLIENT_JOB_H
#define HEARTH_PROXY_CLIENT_JOB_H

#include "hearth/proxy/client/request.h"

struct job {
    struct client *client;
    const struct resp_request *request;
    const struct command *command;
    unsigned flags;
    size_t key_at; /* the first key's position, or zero */
    uint64_t hash; /* of that key */
    int slot;      /* of that key in a cluster; otherwise NO_SLOT */

    /* Whoever handles it may set these. */
    uint64_t *reason; /* the counter for why it is no hit */
    bool missed;
    bool awaits_fence;
    bool awaits_feed;       /* to wake from its rest */
    struct scope *observer; /* set if the read is not to be cached, but observed */
    bool exclusive;         /* nothing runs behind it */
    request_filter *filter;
    struct slice stand_in;         /* sent in its place */
    const struct profile *profile; /* to send it under, if not the client's */
    struct node *node;
    const struct memo *memo; /* under which its reply is to be remembered */

    bool privately; /* as route_decide has it */
};

static inline struct slice job_argument(const struct job *job, size_t position)
{
    return job->request->arguments[position];
}

static inline struct key_walk job_keys(const struct job *job)
{
    return (struct key_walk){.command = job->command, .request = job->request};
}

#endif
