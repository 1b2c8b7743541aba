/* The admin commands about the connection itself, which clients send unasked. */
#ifndef HEARTH_ADMIN_CONNECTION_H
#define HEARTH_ADMIN_CONNECTION_H

#include "hearth/admin/call.h"

void admin_auth(const struct call *call);
void admin_hello(const struct call *call);
void admin_ping(const struct call *call);
void admin_echo(const struct call *call);
void admin_select(const struct call *call);
void admin_quit(const struct call *call);
void admin_set_name(const struct call *call);
void admin_get_name(const struct call *call);
void admin_set_info(const struct call *call);

#endif
