/* The only code that changes what is kept of a client's transaction until its EXEC. */
#ifndef HEARTH_PROXY_CLIENT_TRANSACTION_H
#define HEARTH_PROXY_CLIENT_TRANSACTION_H

#include "hearth/proxy/client/client.h"

/* Also starts a client off. */
void transaction_clear(struct client *client);
void transaction_begin_buffering(struct client *client);
/* EXEC will refuse it. */
void transaction_doom(struct client *client);
/* All its keys, watched ones too, must be in one slot. False if this is another. */
bool transaction_claim_slot(struct client *client, int slot);

/*
 * Takes over the command's writes, and keeps `command`, which may be empty. Unless the transaction
 * is buffered, a command that is kept follows its index, as a RESP integer.
 */
void transaction_queue(struct client *client, struct write_set *writes, struct slice command);
/* Keeps the first, or with an empty slice forgets it. */
void transaction_note_objection(struct client *client, struct slice error);
/* The caller frees them. */
struct write_set transaction_take_writes(struct client *client);

#endif
