#include "hearth/proxy/core/shared_state.h"

struct commons *commons_create(size_t workers)
{
    struct commons *commons = memory_zeroed(1, sizeof *commons);
    commons->workers = workers;
    commons->roster = roster_create();
    if (workers > 1)
        commons->stamps = memory_zeroed((size_t)1 << COMMONS_STAMP_BITS, sizeof *commons->stamps);
    return commons;
}

void commons_destroy(struct commons *commons)
{
    roster_destroy(commons->roster);
    free((void *)commons->stamps);
    free(commons);
}
