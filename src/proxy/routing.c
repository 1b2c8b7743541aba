#include "hearth/proxy/routing.h"

#include "hearth/proxy/cluster/redirect.h"
#include "hearth/proxy/cluster/scatter.h"
#include "hearth/proxy/commands/emulation.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"

static enum progress intercept_nothing(struct job *job)
{
    (void)job;
    return PROGRESS_FORWARD;
}

static enum progress send_whole(struct job *job)
{
    if (!route_decide(job))
        return PROGRESS_WAIT;
    lookup_send(job, forward_prepare(job));
    return PROGRESS_DONE;
}

static bool is_same_link(const struct client *client, const struct link *link, int slot,
                         bool changes)
{
    (void)slot;
    (void)changes;
    return link && link_serial(link) == client->binding.link_serial;
}

static bool pass_error_on(struct request *request, struct slice reply)
{
    (void)request;
    (void)reply;
    return false;
}

static const struct routing single = {.intercept = intercept_nothing,
                                      .send = send_whole,
                                      .may_overlap = is_same_link,
                                      .on_error = pass_error_on,
                                      .fails_whole = true,
                                      .replicates_publish = true};

static const struct routing cluster = {.intercept = emulation_hide_cluster,
                                       .send = scatter_job,
                                       .may_overlap = redirect_allows_overlap,
                                       .on_error = redirect_on_error,
                                       .has_slots = true,
                                       .keeps_bytes = true,
                                       .moves_channels = true,
                                       .mode = "standalone"};

const struct routing *routing_of(const struct topology *topology)
{
    return topology->slots ? &cluster : &single;
}
