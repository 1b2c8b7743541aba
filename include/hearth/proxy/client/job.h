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

/* It is filled in where it lies, since copying what has just been written stalls a processor. */
static inline void job_start(struct job *job, struct client *client,
                             const struct resp_request *request, const struct command *command)
{
    *job = (struct job){0};
    job->client = client;
    job->request = request;
    job->command = command;
    job->flags = command_flags(command, request);
    job->slot = NO_SLOT;
    job->reason = &client->proxy->counters.bypass_command;
}

/* The same, and finds its command and its key. */
static inline void job_identify(struct job *job, struct client *client,
                                const struct resp_request *request)
{
    job_start(job, client, request, catalog_find(&client->proxy->topology.catalog, request));
    job->key_at = command_first_key(job->command, request);
    if (job->key_at) {
        job->hash = hash_bytes(request->arguments[job->key_at]);
        job->slot = worker_slot_of(client->proxy, request->arguments[job->key_at]);
    }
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
