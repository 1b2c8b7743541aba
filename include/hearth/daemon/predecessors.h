/*
 * The earlier processes of a chain of upgrades that still serve clients. This owns the lifeline
 * to each, and is used on the main thread.
 */
#ifndef HEARTH_DAEMON_PREDECESSORS_H
#define HEARTH_DAEMON_PREDECESSORS_H

#include "hearth/daemon/handover.h"

struct predecessors;

/* Takes over the handover's lifelines. `gone` runs when the last of those processes has exited. */
struct predecessors *predecessors_watch(struct loop *loop, const struct handover *handover,
                                        loop_callback *gone, void *context);
/* Accepts NULL. */
void predecessors_free(struct predecessors *predecessors);

bool predecessors_remain(const struct predecessors *predecessors);
/* Lends their lifelines, for a successor to watch too. */
void predecessors_share(const struct predecessors *predecessors, struct handover *handover);

#endif
