/* The request that is being dispatched. It lives on the stack and points into the input. */
#ifndef HEARTH_PROXY_CLIENT_JOB_H
#define HEARTH_PROXY_CLIENT_JOB_H

#include "hearth/base/hash.h"
#include "hearth/proxy/client/request.h"

struct job {
    struct client *client;
    const struct resp_request *request;
    struct slice *following; /* the rest of the batch. A job that runs more of it takes that off. */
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

static inline struct job job_of(struct client *client, const struct resp_request *request)
{
    struct proxy *proxy = client->proxy;
    const struct command *command = catalog_find(&proxy->topology.catalog, request);
    struct job job = {.client = client,
                      .request = request,
                      .command = command,
                      .flags = command_flags(command, request),
                      .key_at = command_first_key(command, request),
                      .slot = NO_SLOT,
                      .reason = &proxy->counters.bypass_command};
    if (job.key_at) {
        job.hash = hash_bytes(request->arguments[job.key_at]);
        job.slot = worker_slot_of(proxy, request->arguments[job.key_at]);
    }
    return job;
}

static inline struct slice job_argument(const struct job *job, size_t position)
{
    return job->request->arguments[position];
}

static inline struct key_walk job_keys(const struct job *job)
{
    return (struct key_walk){.command = job->command, .request = job->request};
}

#endif
