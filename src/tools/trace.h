/*
 * A trace, which is either a list of keys or a recording of MONITOR, as a series of events for a
 * cache. It is read afresh on each walk, so it takes little memory beyond its text.
 */
#ifndef HEARTH_TOOLS_TRACE_H
#define HEARTH_TOOLS_TRACE_H

#include "hearth/base/buffer.h"
#include "hearth/base/error.h"
#include "hearth/config/settings.h"
#include "hearth/tier/tier.h"

#define TRACE_UNKNOWN_LENGTH SIZE_MAX

/* One reply that a read needs. */
struct trace_reply {
    struct tier_query query; /* with no scope */
    uint64_t deadline;       /* NEVER for none, and zero if the trace does not show it */
    size_t length;           /* of the value, or TRACE_UNKNOWN_LENGTH */
};

/* It lasts only for its visit. */
struct trace_event {
    enum {
        TRACE_READ, /* is a hit only if all its replies are held */
        TRACE_WRITE,
        TRACE_FLUSH
    } kind;
    uint64_t time; /* since the start, as are the deadlines; it never falls */
    uint16_t database;
    const struct trace_reply *replies;
    size_t reply_count;
    size_t reads;  /* one, but for a transaction */
    uint64_t hash; /* of the key that is written */
};

typedef void trace_visitor(const struct trace_event *event, void *context);

struct trace_summary {
    size_t requests;
    size_t reads; /* that could be cached */
    size_t writes;
    size_t unknown; /* commands that Hearth's table lacks */
    char first_unknown[32];
    uint64_t duration;
    size_t mean_length; /* of the values that it shows, or zero */
};

/* The caller sets the first two, and keeps the configuration and the content while it is open. */
struct trace {
    const struct config *config;
    uint64_t interval; /* between the keys of a list */

    bool is_recording;
    struct trace_summary summary;
    struct slice text;
    struct buffer decoded;
};

/* Reads it through, to sum it up. The caller calls trace_close, whether or not it fails. */
bool trace_open(struct trace *trace, struct slice content, struct error *error);
void trace_walk(const struct trace *trace, trace_visitor *visit, void *context);
void trace_close(struct trace *trace);

#endif
