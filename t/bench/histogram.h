/* Counts durations, to within 1% of each. A plain value that starts zeroed. */
#ifndef HEARTH_BENCH_HISTOGRAM_H
#define HEARTH_BENCH_HISTOGRAM_H

#include <stdint.h>

enum {
    HISTOGRAM_PRECISION = 8
}; /* leading bits kept */

struct histogram {
    uint64_t count;
    uint64_t longest;
    uint64_t buckets[64 << HISTOGRAM_PRECISION];
};

void histogram_add(struct histogram *histogram, uint64_t duration, uint64_t times);
/* The duration that `share` of those counted did not exceed. Zero if there were none. */
uint64_t histogram_quantile(const struct histogram *histogram, double share);

#endif
