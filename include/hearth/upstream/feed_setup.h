/*
 * Finds out how a server can announce its changes, and turns that on for a RESP3 link. The caller
 * owns the struct and the link; if the link closes, the negotiation just never ends.
 */
#ifndef HEARTH_UPSTREAM_FEED_SETUP_H
#define HEARTH_UPSTREAM_FEED_SETUP_H

#include "hearth/upstream/link.h"
#include "hearth/upstream/plan.h"

struct feed_setup {
    /* The result. */
    enum feed_mode mode;
    struct error reason; /* why that mode, or what to change if there is none */
    bool is_postponed;   /* there is none because the server cannot answer just now */
    char form;           /* in keyspace mode, 'K' or 'E'; zero if it is only assumed */
    bool hears_flushes;
    bool tracks_inline;     /* in tracking mode: the server cannot redirect */
    unsigned quirks;        /* its owner may set them, as soon as they are known */
    unsigned refused_modes; /* a bit for each that was tried in vain */

    struct link *link;
    const struct upstream_context *context;
    struct plan plan;
    void (*done)(void *owner);
    void *owner;
    bool tried_to_enable;
    size_t subscriptions_due;
    struct error obstacle; /* to keyspace mode */
};

/* The plan is not aside. */
void feed_setup_start(struct feed_setup *setup, struct link *link,
                      const struct upstream_context *context, const struct plan *plan,
                      void (*done)(void *owner), void *owner);

#endif
