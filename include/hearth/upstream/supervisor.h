/*
 * Does for the whole process what needs doing only once: finds the upstream's nodes, keeps a feed
 * from each, and sends every worker the news. It runs on the loop of the context that it is given,
 * and its handler is called there. Whoever creates it owns it.
 */
#ifndef HEARTH_UPSTREAM_SUPERVISOR_H
#define HEARTH_UPSTREAM_SUPERVISOR_H

#include "hearth/upstream/news.h"

struct supervisor;

struct supervisor_handler {
    /* True if a stored reply went. */
    bool (*key_changed)(void *owner, struct slice key);
    /* What this feed vouched for in its earlier epochs is of no more use. */
    void (*all_changed)(void *owner, const struct feed_state *feed);
    void (*fence_ended)(void *owner);
};

typedef void news_callback(void *listener, const struct news *news);
/* `reply` is empty if there was none. */
typedef void answer_callback(void *context, struct slice reply);

struct supervisor *supervisor_create(struct upstream_context *context,
                                     const struct supervisor_handler *handler, void *owner);
/* Before supervisor_start. `hear` is called on that loop. */
void supervisor_add_listener(struct supervisor *supervisor, struct loop *loop, news_callback *hear,
                             void *listener);
void supervisor_start(struct supervisor *supervisor);
/* After the context's configuration has changed from `old`. */
void supervisor_configure(struct supervisor *supervisor, const struct config *old);
/* Each node's in turn, in an array that the caller frees. */
size_t supervisor_report_prefixes(const struct supervisor *supervisor,
                                  struct prefix_report **reports);
void supervisor_reset_prefixes(struct supervisor *supervisor);
void supervisor_stop(struct supervisor *supervisor);
/* Once all loops have settled. */
void supervisor_destroy(struct supervisor *supervisor);

/* Any thread may call the rest. The first three are as in `struct discovery`. */
void supervisor_refresh(struct supervisor *supervisor);
void supervisor_doubt(struct supervisor *supervisor);
void supervisor_confirm(struct supervisor *supervisor, const struct address *address);
/* Sends a command on a feed's connection. `done` is always called, on the supervisor's loop. */
void supervisor_ask(struct supervisor *supervisor, struct feed_state *feed, struct slice command,
                    answer_callback *done, void *context);

#endif
