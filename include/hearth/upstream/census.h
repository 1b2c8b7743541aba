/*
 * Finds out whether an address leads to one server or to several, as a balancer's does, by opening
 * a few connections at once and comparing their run_id. Its owner embeds it. Zeroed, it is idle.
 */
#ifndef HEARTH_UPSTREAM_CENSUS_H
#define HEARTH_UPSTREAM_CENSUS_H

#include "hearth/upstream/link.h"

enum {
    CENSUS_LINKS = 4
};

struct census_probe {
    struct census *census;
    struct link *link;
    bool is_counted;
};

struct census {
    /* The result. */
    uint64_t run_id; /* zero if none was told */
    bool found_several;
    size_t told; /* how many did */

    struct census_probe probes[CENSUS_LINKS];
    size_t due;
    void (*done)(void *owner);
    void *owner;
};

void census_start(struct census *census, struct server *server, void (*done)(void *owner),
                  void *owner);
/* Harmless if it is idle. */
void census_cancel(struct census *census);

#endif
