/*
 * The requests that lie ahead in a client's input, parsed together so that their entries can be
 * fetched from memory side by side. Those that are hits are answered in runs, which pass the checks
 * of freshness.c once for each node. Any other goes through dispatch, which would have given the
 * same answers. It lives on the stack, and the input must stay in place meanwhile.
 */
#ifndef HEARTH_PROXY_READ_LOOKAHEAD_H
#define HEARTH_PROXY_READ_LOOKAHEAD_H

#include "hearth/proxy/client/job.h"

enum {
    LOOKAHEAD_REQUESTS = 32,
    LOOKAHEAD_ARGUMENTS = 8 * LOOKAHEAD_REQUESTS
};

struct ahead {
    struct slice bytes;
    const struct command *command;
    uint16_t first_argument;
    uint16_t argument_count;
    uint16_t key_at;
    int16_t slot;
};

struct lookahead {
    size_t next;
    size_t count;
    size_t misses;               /* in a row */
    uint32_t reads;              /* a bit for each request that one entry may answer */
    struct resp_request request; /* the one in hand; it has no storage of its own */
    struct ahead requests[LOOKAHEAD_REQUESTS];
    struct tier_query queries[LOOKAHEAD_REQUESTS]; /* of the others, just the hash is set */
    struct slice arguments[LOOKAHEAD_ARGUMENTS];
};

static inline void lookahead_clear(struct lookahead *ahead)
{
    ahead->next = ahead->count = 0;
}

/* For a client that is logged in. False if `input` does not start with a usual request. */
bool lookahead_fill(struct lookahead *ahead, struct client *client, struct slice input);
/* Answers the hits that come next. Returns how many there were, and sets how many bytes they took.
 */
size_t lookahead_answer_hits(struct lookahead *ahead, struct client *client, size_t *length);
/* Takes the next request, and starts the job for it. */
void lookahead_take(struct lookahead *ahead, struct client *client, struct job *job);

#endif
