/*
 * The commands that read or change a client's session. That state lives in Hearth, so that links
 * can be shared, but the upstream still rules on each command: it gets the command itself where
 * that changes nothing, or else a harmless stand-in, and its reply decides what happens here.
 */
#ifndef HEARTH_PROXY_COMMANDS_CONNECTION_H
#define HEARTH_PROXY_COMMANDS_CONNECTION_H

#include "hearth/proxy/client/job.h"

/* For a client with no requests in flight. */
enum progress connection_run(struct job *job);
enum progress connection_reset(struct job *job);
enum progress connection_quit(struct job *job);
/* For POST and Host:, with which a web page could smuggle commands in. */
enum progress connection_refuse_http(struct job *job);

/* Applies the upstream's reply to a command that ran inside this EXEC, and appends what to show. */
void connection_apply(const struct request *request, struct slice command, struct slice reply,
                      struct buffer *out);

#endif
