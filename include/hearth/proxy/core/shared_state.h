/*
 * What the workers share. The daemon owns it, and it outlives them. Safe to use from any thread
 * once every worker has been created.
 */
#ifndef HEARTH_PROXY_CORE_SHARED_STATE_H
#define HEARTH_PROXY_CORE_SHARED_STATE_H

#include "hearth/config/settings.h"
#include "hearth/proxy/cache/cache.h"
#include "hearth/proxy/core/registry.h"
#include "hearth/proxy/core/users.h"
#include "hearth/proxy/core/waste.h"

struct shared_state {
    struct registry *registry;
    struct users *users;
    struct cache *cache;
    struct supervisor *supervisor; /* owned by the first worker, and run on its loop */
    /* The end of a CLIENT PAUSE sent through Hearth. */
    _Atomic uint64_t paused_until;
    _Atomic size_t private_links_open;
    _Atomic size_t private_links_in_use;
    _Atomic size_t client_memory;
    struct waste waste;
    size_t worker_count;
    struct proxy *workers[];
};

struct shared_state *shared_state_create(const struct config *config);
struct tier_settings shared_state_tier_settings(const struct config *config);
void shared_state_destroy(struct shared_state *shared);

#endif
