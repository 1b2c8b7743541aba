/*
 * Walker's alias method: every rank has a column of equal height, and a rank too light to fill
 * its column leaves the rest to one heavier rank. A draw picks a column and a height in it.
 */
#include "zipf.h"

#include <math.h>

#include "hearth/base/memory.h"

struct column {
    uint32_t own_height; /* of UINT32_MAX */
    uint32_t alias;
};

struct zipf {
    uint32_t count;
    struct column columns[];
};

/* Each rank's weight, in columns. The caller frees the array. */
static double *weigh(uint32_t count, double exponent)
{
    double *weights = memory_zeroed(count, sizeof *weights);
    double total = 0;
    for (uint32_t rank = 0; rank < count; rank++) {
        weights[rank] = pow(rank + 1.0, -exponent);
        total += weights[rank];
    }
    for (uint32_t rank = 0; rank < count; rank++)
        weights[rank] *= count / total;
    return weights;
}

struct zipf *zipf_create(uint32_t count, double exponent)
{
    struct zipf *zipf = memory_allocate(sizeof *zipf + count * sizeof(struct column));
    double *weights = weigh(count, exponent);
    zipf->count = count;
    zipf->columns[0] = (struct column){UINT32_MAX, 0};

    /* The weights descend, so the last rank left is light and the last heavy one tops it up. */
    uint32_t heavy = count - 1;
    for (uint32_t light = count - 1; light > 0; light--) {
        while (heavy > 0 && (heavy >= light || weights[heavy] < 1))
            heavy--;
        double own = fmin(weights[light], 1);
        zipf->columns[light] = (struct column){(uint32_t)(own * UINT32_MAX), heavy};
        weights[heavy] -= 1 - own;
    }
    free(weights);
    return zipf;
}

void zipf_destroy(struct zipf *zipf)
{
    free(zipf);
}

uint32_t zipf_draw(const struct zipf *zipf, struct random *random)
{
    uint64_t bits = random_next(random);
    uint32_t rank = (uint32_t)(((bits >> 32) * zipf->count) >> 32);
    struct column column = zipf->columns[rank];
    /* A branch here would often be mispredicted. */
    uint32_t choices[] = {rank, column.alias};
    return choices[(uint32_t)bits >= column.own_height];
}
