/* Runs a trace through a tier of its own, as the proxy would. One runs at a time. */
#ifndef HEARTH_TOOLS_SIMULATION_H
#define HEARTH_TOOLS_SIMULATION_H

#include "trace.h"

struct simulation_settings {
    struct tier_settings tier;
    size_t value_size; /* these two are for keys of which the trace does not show them */
    uint64_t ttl;      /* zero for none */
};

struct simulation_result {
    size_t hits; /* these two count reads */
    size_t fills;
    size_t keys;
};

struct simulation_result simulation_run(const struct trace *trace,
                                        const struct simulation_settings *settings);
/* For a list of keys, with a textbook LRU cache in place of the tier. */
struct simulation_result simulation_run_exact_lru(const struct trace *trace, size_t keys);

#endif
