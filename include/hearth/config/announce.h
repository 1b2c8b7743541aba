/* What Cluster and Sentinel clients are told of where Hearth is. Holds no state. */
#ifndef HEARTH_CONFIG_ANNOUNCE_H
#define HEARTH_CONFIG_ANNOUNCE_H

#include "hearth/config/settings.h"

/* As Redis writes the id of a node. */
struct announce_id {
    char text[41];
};

/* Whether there are such clients, who would go to any address that they heard of. */
static inline bool announce_is_wanted(const struct config *config)
{
    return config->present_as == PRESENT_CLUSTER || config->sentinel_listen.count > 0;
}

/* For a client that has reached Hearth at `reached`, on any port. Its port is zero if there is
 * none. */
struct address announce_address(const struct config *config, const struct address *reached);
/* It stays the same across restarts. */
struct announce_id announce_id(const struct address *address);

#endif
