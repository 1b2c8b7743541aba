/* Draws ranks with Zipf's distribution in constant time. The holder calls zipf_destroy. */
#ifndef HEARTH_BENCH_ZIPF_H
#define HEARTH_BENCH_ZIPF_H

#include "hearth/base/random.h"

struct zipf;

/* Rank r, counted from zero, has the weight 1 / (r + 1)^exponent. */
struct zipf *zipf_create(uint32_t count, double exponent);
/* Accepts NULL. */
void zipf_destroy(struct zipf *zipf);

uint32_t zipf_draw(const struct zipf *zipf, struct random *random);

#endif
