/*
 * The short way for the commonest requests, plain GETs that are hits. A run of them passes the
 * checks of freshness.c once, and their entries are fetched from memory side by side. Whatever it
 * leaves goes through dispatch, which would have given the same answers. It lives on the stack.
 */
#ifndef HEARTH_PROXY_READ_FAST_GET_H
#define HEARTH_PROXY_READ_FAST_GET_H

#include "hearth/proxy/client/client.h"

enum {
    FAST_GET_LENGTH = 32
};

/* The GETs that lie ahead in the input, kept so that a miss does not have them read again. */
struct fast_get {
    size_t next;
    size_t count;
    size_t misses; /* misses in a row */
    const char *starts[FAST_GET_LENGTH + 1];
    struct slice keys[FAST_GET_LENGTH];
    uint64_t hashes[FAST_GET_LENGTH];
};

static inline void fast_get_init(struct fast_get *run)
{
    run->next = run->count = 0;
}

/*
 * Answers the hits at the front of `input`, which must stay in place between calls. Returns how
 * many there were, and sets how many bytes they took.
 */
size_t fast_get_run(struct fast_get *run, struct client *client, struct slice input,
                    size_t *length);

#endif
