/*
 * One background thread for the whole process, which frees what would take a worker too long.
 * It starts on first use. Every function is safe to call from any thread.
 */
#ifndef HEARTH_TIER_LAZYFREE_H
#define HEARTH_TIER_LAZYFREE_H

#include <stddef.h>
#include <stdint.h>

/* Hands `object` over to the thread, which calls `release` on it. */
void lazyfree_submit(void (*release)(void *object), void *object);

/* Objects handed over and not yet freed. */
size_t lazyfree_pending(void);
/* Objects freed since the process started. */
uint64_t lazyfree_completed(void);

/* Frees all that is pending and joins the thread. Call it once the workers have stopped. */
void lazyfree_stop(void);

#endif
