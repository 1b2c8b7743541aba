/* Lets clients in. The upstream decides every login, the anonymous ones too. Owns nothing. */
#ifndef HEARTH_PROXY_COMMANDS_LOGIN_H
#define HEARTH_PROXY_COMMANDS_LOGIN_H

#include "hearth/proxy/client/job.h"

/* Asks whether the client may stay without a password, and wakes it when that is known. */
void login_check_anonymous(struct client *client);
/* For a client with no identity. FORWARD means that the job needs none. */
enum progress login_admit(struct job *job);
/* For a doubted client: it may not ride on a newer password than its own. FORWARD if that works. */
enum progress login_confirm(struct job *job);
/* Sends an AUTH or a HELLO where it changes nobody's state. */
enum progress login_try(struct job *job);

#endif
