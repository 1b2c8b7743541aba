/*
 * The upstream decides every login, the anonymous ones too. A link that is already open proves
 * nothing about a newcomer, since it keeps working when a password is set or changed. So each
 * worker has two connections just for asking: one that tries passwords, and one that never
 * logs in and is reset before each question.
 */
#ifndef HEARTH_PROXY_COMMANDS_LOGIN_H
#define HEARTH_PROXY_COMMANDS_LOGIN_H

#include "hearth/proxy/client/job.h"

void login_start(struct proxy *proxy);
/* Once the clients and the links have gone. */
void login_stop(struct proxy *proxy);
/* At each heartbeat: moves the questions away from a cluster node that has gone quiet. */
void login_maintain(struct proxy *proxy);

/* Asks whether the client may stay without a password, and wakes it when that is known. */
void login_check_anonymous(struct client *client);
/* For a client with no identity. FORWARD means that the job needs none. */
enum progress login_admit(struct job *job);
/* For a doubted client: it may not ride on a newer password than its own. FORWARD if that works. */
enum progress login_confirm(struct job *job);
/* Sends an AUTH or a HELLO where it changes nobody's state. */
enum progress login_try(struct job *job);

#endif
