/*
 * The budget for a server's tracking table. What is registered there cannot be given back, and
 * outlives its connection, so the budget goes by the server's own counts, which cover other Hearths
 * and earlier runs. Holds no state.
 */
#ifndef HEARTH_UPSTREAM_TRACKING_MEMORY_H
#define HEARTH_UPSTREAM_TRACKING_MEMORY_H

#include "hearth/config/settings.h"
#include "hearth/upstream/survey.h"

/* What one key takes, beyond its name, when one connection has registered it. */
#define TRACKED_KEY_SIZE 96
/* All that is ever registered with a server that does not tell, unless a size is configured. */
#define TRACKING_BLIND_BUDGET (192 * KIBIBYTE)

/* In bytes. */
struct tracking_memory {
    double used;
    double limit;
    double room;  /* within the limit, and not likely to be needed for data */
    double grant; /* that this process may take of it before it asks again */
};

/* `key_length` is an average, or zero while none is known. */
struct tracking_memory tracking_memory_assess(const struct config *config,
                                              const struct survey *survey, double key_length);

#endif
