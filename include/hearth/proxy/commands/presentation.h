/*
 * What clients are told of the kind of server that they have reached: a cluster of one node under
 * present-as, and otherwise a plain one. Those that follow addresses hear only Hearth's. Owns
 * nothing.
 */
#ifndef HEARTH_PROXY_COMMANDS_PRESENTATION_H
#define HEARTH_PROXY_COMMANDS_PRESENTATION_H

#include "hearth/proxy/client/job.h"

/* The mode that HELLO and INFO show in place of the upstream's, or NULL. */
const char *presentation_mode(const struct proxy *proxy);

/* Whether this command's reply is changed. */
bool presentation_filters(const struct proxy *proxy, const struct command *command);
/* For such a command, run as part of this request: appends what to show. */
void presentation_filter(const struct request *request, const struct command *command,
                         struct slice reply, struct buffer *out);
/* What to show of a reply to EXEC, given all the commands that it ran. It may be built in `out`. */
struct slice presentation_filter_transaction(const struct request *request, struct slice commands,
                                             struct slice reply, struct buffer *out);

/* Sees each request that is no hit, before the routing does. */
enum progress presentation_intercept(struct job *job);

#endif
