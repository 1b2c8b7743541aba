#include "hearth/proxy/core/shared_state.h"

struct shared_state *shared_state_create(size_t workers)
{
    struct shared_state *shared =
        memory_zeroed(1, sizeof *shared + workers * sizeof(struct proxy *));
    shared->worker_count = workers;
    shared->registry = registry_create();
    if (workers > 1)
        shared->stamps.by_hash = memory_zeroed((size_t)1 << STAMP_BITS, sizeof(uint32_t));
    return shared;
}

void shared_state_destroy(struct shared_state *shared)
{
    registry_destroy(shared->registry);
    free((void *)shared->stamps.by_hash);
    free(shared);
}
