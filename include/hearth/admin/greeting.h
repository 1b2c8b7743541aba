/* The admin commands about the connection itself, which clients send unasked. */
#ifndef HEARTH_ADMIN_GREETING_H
#define HEARTH_ADMIN_GREETING_H

#include "hearth/admin/call.h"

void greeting_auth(const struct call *call);
void greeting_hello(const struct call *call);
void greeting_ping(const struct call *call);
void greeting_echo(const struct call *call);
void greeting_select(const struct call *call);
void greeting_quit(const struct call *call);
void greeting_set_name(const struct call *call);
void greeting_get_name(const struct call *call);
void greeting_set_info(const struct call *call);

#endif
