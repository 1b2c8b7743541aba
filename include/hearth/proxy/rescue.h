/*
 * A server that is busy in a script says so to every connection but the script's own, which may be
 * a shared link. A client whose one request is caught there has it run again, by another way, if
 * that can do no harm. Owns nothing.
 */
#ifndef HEARTH_PROXY_RESCUE_H
#define HEARTH_PROXY_RESCUE_H

#include "hearth/proxy/client/request.h"

/* Whether the request may be run again, for which it has to keep its bytes. */
bool rescue_is_possible(const struct request *request);
/* False unless the client was caught. It will then want a private link. */
bool rescue_client(struct client *client);

#endif
