/* The two halves in which connection.c has each session command handled. Both live on the stack. */
#ifndef HEARTH_PROXY_COMMANDS_STEP_H
#define HEARTH_PROXY_COMMANDS_STEP_H

#include "hearth/proxy/client/job.h"
#include "hearth/resp/writer.h"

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
    const struct link *link; /* that the reply came on; NULL if it was remembered */
    uint64_t asked_at;
    struct slice reply;
    struct buffer *out;
};

static inline struct slice step_last_word(const struct resp_request *request)
{
    return request->arguments[request->count - 1];
}

/* The same command, and so the same ACL check, with a last word that changes nothing. */
static inline void step_stand_in_with(struct step_input *input, struct slice harmless)
{
    const struct resp_request *request = input->job->request;
    resp_write_command_with(&input->stand_in, request->arguments, request->count,
                            request->count - 1, harmless);
}

#endif
