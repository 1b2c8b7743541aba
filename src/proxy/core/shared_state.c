#include "hearth/proxy/core/shared_state.h"

#include "hearth/base/hash.h"

struct tier_settings shared_state_tier_settings(const struct config *config)
{
    return (struct tier_settings){.maxmemory = config->maxmemory,
                                  .policy = config->maxmemory_policy,
                                  .expire_method = config->active_expire_method,
                                  .max_age = config->cache_max_age,
                                  .samples = config->maxmemory_samples,
                                  .eviction_tenacity = config->maxmemory_eviction_tenacity,
                                  .lfu_log_factor = config->lfu_log_factor,
                                  .lfu_decay_minutes = config->lfu_decay_time,
                                  .expire_effort = config->active_expire_effort,
                                  .lazy_expire = config->lazyfree_lazy_expire,
                                  .lazy_eviction = config->lazyfree_lazy_eviction};
}

struct shared_state *shared_state_create(const struct config *config)
{
    struct shared_state *shared =
        memory_zeroed(1, sizeof *shared + config->workers * sizeof(struct proxy *));
    struct tier_settings settings = shared_state_tier_settings(config);
    shared->worker_count = config->workers;
    shared->registry = registry_create();
    shared->users = users_create();
    shared->cache = cache_create(&settings, config->workers, hash_bytes(SLICE("tier")));
    return shared;
}

void shared_state_destroy(struct shared_state *shared)
{
    registry_destroy(shared->registry);
    users_destroy(shared->users);
    cache_destroy(shared->cache);
    free(shared);
}
