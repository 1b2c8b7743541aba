/* The monotonic clock. Every instant and duration in Hearth is a uint64_t of nanoseconds. */
#ifndef HEARTH_BASE_CLOCK_H
#define HEARTH_BASE_CLOCK_H

#include <stdatomic.h>
#include <stdint.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX

uint64_t clock_now(void);

/* Moves an instant that threads share forward, and never back. */
static inline void clock_raise(_Atomic uint64_t *instant, uint64_t time)
{
    uint64_t old = *instant;
    while (old < time && !atomic_compare_exchange_weak(instant, &old, time))
        continue;
}

/* For a time that a peer has named: a negative one is zero, and a huge one does not overflow. */
uint64_t clock_after(uint64_t start, int64_t milliseconds);

#endif
