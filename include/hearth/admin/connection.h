/* The admin commands about the connection itself, which clients send unasked. */
#ifndef HEARTH_ADMIN_CONNECTION_H
#define HEARTH_ADMIN_CONNECTION_H

#include "hearth/admin/call.h"

void handshake_auth(const struct call *call);
void handshake_hello(const struct call *call);
void handshake_ping(const struct call *call);
void handshake_echo(const struct call *call);
void handshake_select(const struct call *call);
void handshake_quit(const struct call *call);
void handshake_set_name(const struct call *call);
void handshake_get_name(const struct call *call);
void handshake_set_info(const struct call *call);

#endif
