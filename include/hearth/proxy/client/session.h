/* The only code that changes a client's session: who it is, and how it wants to be answered. */
#ifndef HEARTH_PROXY_CLIENT_SESSION_H
#define HEARTH_PROXY_CLIENT_SESSION_H

#include "hearth/proxy/client/client.h"

void session_start(struct client *client);
/* As RESET does. The client must have given up its private links. */
void session_reset(struct client *client);

/* The upstream has accepted this, sent at `time`. `user` has NULL data for an anonymous client. */
void session_log_in(struct client *client, struct slice user, struct slice password, uint64_t time);
/* The same for the password that it has already. */
void session_confirm(struct client *client, uint64_t time);
void session_set_admission(struct client *client, enum admission admission);
void session_select(struct client *client, int database);
void session_set_protocol(struct client *client, uint8_t protocol);
void session_set_no_touch(struct client *client, bool on);
void session_set_no_evict(struct client *client, bool on);
void session_set_reply_mode(struct client *client, enum reply_mode mode);
void session_set_redirect(struct client *client, int64_t id);

/* After the state of any of its private links has changed, or one has gone. */
void session_follow_links(struct client *client);

#endif
