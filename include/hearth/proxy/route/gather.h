/*
 * Makes one reply of the replies to several requests. They stand side by side in their client's
 * queue, and whichever is answered last shows the result. A gather frees itself then.
 */
#ifndef HEARTH_PROXY_ROUTE_GATHER_H
#define HEARTH_PROXY_ROUTE_GATHER_H

#include "hearth/proxy/client/request.h"

struct gather;

/* `then` may be NULL, or sees the merged reply as a filter would. */
struct gather *gather_create(enum command_spread spread, size_t parts, request_filter *then);
/* For SPREAD_KEYS_IN_ORDER: which part has each key. Takes over the array. */
void gather_set_order(struct gather *gather, size_t *part_of_key, size_t keys);
/* Makes the request the next part. Call it before the request is sent. */
void gather_add(struct gather *gather, struct request *request);

#endif
