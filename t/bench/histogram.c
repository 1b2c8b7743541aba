/* A bucket's number is a floating-point form of its duration: a shift, then the leading bits. */
#include "histogram.h"

#include "hearth/base/memory.h"

enum {
    LEADING_MASK = (1 << HISTOGRAM_PRECISION) - 1
};

void histogram_add(struct histogram *histogram, uint64_t duration, uint64_t times)
{
    if (times == 0)
        return;
    uint64_t shift = 0;
    while (duration >> shift > LEADING_MASK)
        shift++;
    histogram->buckets[shift << HISTOGRAM_PRECISION | duration >> shift] += times;
    histogram->count += times;
    if (duration > histogram->longest)
        histogram->longest = duration;
}

uint64_t histogram_quantile(const struct histogram *histogram, double share)
{
    uint64_t seen = 0;
    for (uint64_t bucket = 0; bucket < COUNT_OF(histogram->buckets); bucket++) {
        seen += histogram->buckets[bucket];
        if ((double)seen >= share * (double)histogram->count)
            return (bucket & LEADING_MASK) << (bucket >> HISTOGRAM_PRECISION);
    }
    return histogram->longest;
}
