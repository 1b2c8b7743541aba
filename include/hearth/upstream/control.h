/* Hearth's own commands on a link. Each frees itself. */
#ifndef HEARTH_UPSTREAM_CONTROL_H
#define HEARTH_UPSTREAM_CONTROL_H

#include "hearth/upstream/link.h"

typedef void control_callback(void *context, struct slice reply);

/*
 * The format is hiredis's: words are split at spaces, %s is a string, and %b takes a pointer and
 * a size_t. `callback` may be NULL. It runs only if a reply comes while the link still has the
 * owner it has now, so the owner's `closed` is the one place to deal with failure.
 */
void control_send(struct link *link, control_callback *callback, void *context, const char *format,
                  ...);
/* The same, for a command that is already in RESP. */
void control_send_bytes(struct link *link, control_callback *callback, void *context,
                        struct slice command);

/* Whether the reply is an error that will pass, such as BUSY or LOADING. */
bool control_is_setback(struct slice reply);
/* Whether it is any other error: the command is unknown, or not allowed. */
bool control_is_denial(struct slice reply);

#endif
