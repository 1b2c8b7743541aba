/*
 * Gets the upstream's verdict on logins. A link that is already open proves nothing about a
 * newcomer, since it keeps working when a password is set or changed. So each worker has
 * connections just for asking: one that never logs in and is reset before each question, and as
 * many as it needs for trying passwords side by side. Clients that ask the same share one answer,
 * and an acceptance is remembered. The worker owns the queue, and the queue those connections.
 */
#ifndef HEARTH_PROXY_COMMANDS_LOGIN_QUEUE_H
#define HEARTH_PROXY_COMMANDS_LOGIN_QUEUE_H

#include "hearth/proxy/client/request.h"

enum login_question {
    QUESTION_ANONYMOUS, /* would a client with no password be let in? */
    QUESTION_SCREEN,    /* the same for protected-mode, where even a remembered no will do */
    QUESTION_COMMAND,   /* what does such a client get for these bytes? */
    QUESTION_CONFIRM,   /* does this client's password still work, since it came into doubt? */
    QUESTION_LOGIN      /* these bytes are an AUTH or a HELLO */
};

void login_queue_start(struct proxy *proxy);
/* Once the clients and the links have gone. */
void login_queue_stop(struct proxy *proxy);
/* At each tick: closes connections that are idle, or lead to a cluster node that has gone quiet. */
void login_queue_maintain(struct proxy *proxy);

/* The request gets the verdict for its reply, perhaps at once. */
void login_queue_ask(struct request *request, enum login_question kind, struct slice bytes);
/* This link, if it is one of the queue's that leads to `node` and is free. Otherwise NULL. */
struct link *login_queue_find_idle(const struct proxy *proxy, const struct node *node,
                                   const struct link *link);

#endif
