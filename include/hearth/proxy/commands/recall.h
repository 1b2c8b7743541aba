/* Answers the commands that depend on no key as the upstream last did, for that user. Owns nothing.
 */
#ifndef HEARTH_PROXY_COMMANDS_RECALL_H
#define HEARTH_PROXY_COMMANDS_RECALL_H

#include "hearth/proxy/client/job.h"

/* For a job whose reply depends on nothing but its words and its profile. */
enum progress recall_or_send(struct job *job);
/* PING and ECHO. */
enum progress recall_ping(struct job *job);

#endif
