/*
 * Reads that wait for another's fill of the same reply, on whichever worker that is. A joiner's
 * request stays with its own worker, which is sent the reply.
 */
#ifndef HEARTH_PROXY_READ_JOIN_H
#define HEARTH_PROXY_READ_JOIN_H

#include "hearth/proxy/client/job.h"

/* While the fill's part is locked. The job is forwarded if the fill turns out not to serve. */
void join_fill(const struct job *job, struct fill *fill);
/* Once the fill has ended. The reply serves those that came before `deadline`, which may be zero.
 */
void join_answer_all(struct proxy *proxy, struct fill *fill, struct slice reply, uint64_t deadline);

#endif
