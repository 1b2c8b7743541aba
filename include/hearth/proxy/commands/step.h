/* The two halves in which session.c has each session command handled. Both live on the stack. */
#ifndef HEARTH_PROXY_COMMANDS_STEP_H
#define HEARTH_PROXY_COMMANDS_STEP_H

#include "hearth/proxy/client/job.h"

/* Before the command is sent. It starts as "send it unchanged, under the client's profile". */
struct step_input {
    struct job *job;
    struct profile profile;
    struct buffer stand_in;
    bool is_login;
    enum progress progress; /* other than FORWARD if it is not to be sent */
};

/* After the upstream has accepted it. If `out` is left empty, the reply is shown as it is. */
struct step_result {
    struct client *client;
    const struct resp_request *request;
    struct slice reply;
    struct buffer *out;
};

#endif
