#include "hearth/proxy/client/transaction.h"

#include "hearth/resp/writer.h"

void transaction_clear(struct client *client)
{
    struct client_transaction *transaction = &client->transaction;
    write_set_free(&transaction->writes);
    buffer_free(&transaction->commands);
    buffer_free(&transaction->objection);
    *transaction = (struct client_transaction){.slot = NO_SLOT};
}

void transaction_begin_buffering(struct client *client)
{
    client->transaction.buffered = true;
}

void transaction_doom(struct client *client)
{
    client->transaction.doomed |= client->transaction.buffered;
}

bool transaction_claim_slot(struct client *client, int slot)
{
    if (client->transaction.slot == NO_SLOT)
        client->transaction.slot = slot;
    return slot == NO_SLOT || slot == client->transaction.slot;
}

void transaction_queue(struct client *client, struct write_set *writes, struct slice command)
{
    struct client_transaction *transaction = &client->transaction;
    write_set_merge(&transaction->writes, writes);
    if (command.length && !transaction->buffered)
        resp_write_integer(&transaction->commands, (int64_t)transaction->count);
    buffer_append(&transaction->commands, command);
    transaction->count++;
}

void transaction_note_objection(struct client *client, struct slice error)
{
    struct buffer *objection = &client->transaction.objection;
    if (error.length == 0)
        buffer_clear(objection);
    else if (buffer_length(objection) == 0)
        buffer_append(objection, error);
}

struct write_set transaction_take_writes(struct client *client)
{
    struct write_set writes = client->transaction.writes;
    client->transaction.writes = (struct write_set){0};
    return writes;
}
