/*
 * Learns under which key prefixes fills are wasted, as with sessions, which are read once and then
 * written. There a key must miss several times with no write between before it is filled. The
 * workers' shared state owns it. Any thread may use it, and may lose a count to another.
 */
#ifndef HEARTH_PROXY_CORE_WASTE_H
#define HEARTH_PROXY_CORE_WASTE_H

#include <stdatomic.h>

#include "hearth/base/slice.h"

enum {
    WASTE_ROWS = 1024
};

/* For the prefixes with one hash. */
struct waste_row {
    _Atomic uint8_t fills; /* recent ones */
    _Atomic uint8_t unused;
    _Atomic uint8_t extra_misses; /* that a fill takes */
};

/* Starts zeroed. */
struct waste {
    struct waste_row rows[WASTE_ROWS];
};

struct waste_row *waste_of(struct waste *waste, struct slice key);
void waste_note_fill(struct waste_row *row);
/* A key was written before its fill had a hit. */
void waste_note_unused(struct waste_row *row);

#endif
