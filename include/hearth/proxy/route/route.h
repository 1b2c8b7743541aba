/*
 * Chooses the node and the link for a request, and keeps each client's requests in order while
 * doing so: replies drain before a client changes link, as far as the routing asks. Owns nothing.
 */
#ifndef HEARTH_PROXY_ROUTE_ROUTE_H
#define HEARTH_PROXY_ROUTE_ROUTE_H

#include "hearth/proxy/client/job.h"

/* The one slot of all the job's keys, NO_SLOT or MANY_SLOTS. */
int route_slot_of_all_keys(const struct job *job);

/* Sets the job's node, which may be NULL, and whether it goes privately. False to wait. */
bool route_decide(struct job *job);

/* If there is no link to be had, the request fails at once. */
void route_send(struct request *request, struct node *node, const struct profile *profile,
                struct slice bytes);
/* Sends the request's own copy, to `node` or with NULL to whichever now serves it. */
void route_resend(struct request *request, struct node *node);
/* Fails a request for which there is no node. */
void route_fail_for_outage(struct request *request);
/* Fails a request that was not sent for another reason. */
void route_fail(struct request *request, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
