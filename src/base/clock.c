#include "hearth/base/clock.h"

#include <time.h>

/* Leases and deadlines must keep running while the machine is suspended. */
#ifdef CLOCK_BOOTTIME
#define SOURCE CLOCK_BOOTTIME
#else
#define SOURCE CLOCK_MONOTONIC
#endif

uint64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(SOURCE, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t clock_after(uint64_t start, int64_t milliseconds)
{
    uint64_t wanted = milliseconds > 0 ? (uint64_t)milliseconds : 0;
    uint64_t most = (NEVER / 2 - start) / MILLISECOND;
    return start + (wanted < most ? wanted : most) * MILLISECOND;
}
