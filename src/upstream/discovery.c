#include "hearth/upstream/discovery.h"

#include "hearth/resp/slot.h"
#include "hearth/upstream/cluster.h"
#include "hearth/upstream/sentinel.h"

void discovery_map_single(const struct discovery_handler *handler, void *owner,
                          const struct address *address)
{
    handler->mapped(owner, &(struct slot_range){.last = SLOT_COUNT - 1, .primary = *address}, 1);
}

static void *start_standalone(struct upstream_context *context,
                              const struct discovery_handler *handler, void *owner)
{
    discovery_map_single(handler, owner, &context->config->upstream.items[0]);
    return NULL;
}

const struct discovery *discovery_of(const struct config *config)
{
    static const struct discovery table[] = {
        [UPSTREAM_STANDALONE] = {.start = start_standalone,
                                 .names_any_server = true,
                                 .departure = "it is no longer the upstream"},
        [UPSTREAM_SENTINEL] = {.start = sentinel_watch_start,
                               .stop = sentinel_watch_stop,
                               .deposes = true,
                               .departure = "the Sentinels have named another primary",
                               .authority = "the Sentinels"},
        [UPSTREAM_CLUSTER] = {.start = cluster_watch_start,
                              .stop = cluster_watch_stop,
                              .refresh = cluster_watch_refresh,
                              .doubt = cluster_watch_move_on,
                              .confirm = cluster_watch_confirm,
                              .has_slots = true,
                              .departure = "it no longer serves any slot",
                              .authority = "the cluster's nodes"},
    };
    return &table[config->upstream_mode];
}
