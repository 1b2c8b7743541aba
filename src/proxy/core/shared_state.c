#include "hearth/proxy/core/shared_state.h"

struct shared_state *shared_state_create(size_t workers)
{
    struct shared_state *shared = memory_zeroed(1, sizeof *shared);
    shared->workers = workers;
    shared->registry = registry_create();
    if (workers > 1)
        shared->stamps = memory_zeroed((size_t)1 << SHARED_STAMP_BITS, sizeof *shared->stamps);
    return shared;
}

void shared_state_destroy(struct shared_state *shared)
{
    registry_destroy(shared->registry);
    free((void *)shared->stamps);
    free(shared);
}
