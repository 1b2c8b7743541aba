/*
 * Finds where a RESP2 or RESP3 reply ends, without decoding it. It resumes where it stopped and
 * holds no memory, so a reply of any size can be passed on in pieces.
 */
#ifndef HEARTH_RESP_FRAMER_H
#define HEARTH_RESP_FRAMER_H

#include "hearth/resp/parser.h"

/* Starts zeroed. */
struct resp_framer {
    size_t scanned;   /* bytes of the input that are known to belong to this reply */
    uint64_t missing; /* values still to come, at any depth; zero between replies */
    uint64_t payload; /* bytes still to come of the current string */
    unsigned nesting; /* aggregates opened since the last plain value */
    enum {
        FRAMER_AT_VALUE,
        FRAMER_IN_LINE,
        FRAMER_IN_PAYLOAD
    } place;
};

enum resp_status resp_frame(struct resp_framer *framer, struct slice input);

/* Takes the scanned bytes, a whole reply or a piece of one, off the front of the input. */
static inline struct slice resp_framer_take(struct resp_framer *framer, struct slice *input)
{
    struct slice taken = {input->data, framer->scanned};
    *input = slice_after(*input, framer->scanned);
    framer->scanned = 0;
    return taken;
}

#endif
