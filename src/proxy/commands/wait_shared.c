#include "hearth/proxy/commands/wait_shared.h"

#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

#define SLICE_TIME (20 * MILLISECOND)

bool wait_terms_read(const struct resp_request *request, struct wait_terms *terms)
{
    *terms = (struct wait_terms){.count = request->count - 2};
    for (size_t i = 0; i < terms->count; i++)
        if (!slice_to_integer(request->arguments[1 + i], &terms->wanted[i]))
            return false;
    return slice_to_integer(request->arguments[request->count - 1], &terms->timeout) &&
           terms->timeout >= 0;
}

bool wait_terms_are_met(const struct wait_terms *terms, struct slice reply)
{
    if (terms->count > 1)
        resp_read(&reply);
    for (size_t i = 0; i < terms->count; i++) {
        struct resp_value value = resp_read(&reply);
        if (value.type != RESP_INTEGER || value.number < terms->wanted[i])
            return false;
    }
    return true;
}

/* Returns its deadline. */
static uint64_t recall_terms(const struct request *request, struct wait_terms *terms)
{
    resp_parse_trusted(buffer_slice(&request->bytes), &request->proxy->reparsed);
    wait_terms_read(&request->proxy->reparsed, terms);
    return terms->timeout ? clock_after(request->first_sent_at, terms->timeout) : NEVER;
}

static void on_blocked(struct call *call, struct slice reply, enum outcome outcome);
static void on_counted(struct call *call, struct slice reply, enum outcome outcome);

static void ask(struct request *request, struct shared_link *shared)
{
    struct wait_terms terms;
    uint64_t now = request->proxy->now = clock_now();
    uint64_t deadline = recall_terms(request, &terms);
    uint64_t left = deadline > now ? deadline - now : 0;
    bool blocks = !shared->blocked;
    struct buffer command = {0};
    resp_write_array(&command, terms.count + 2);
    resp_write_bulk(&command, slice_of(request->command->name));
    for (size_t i = 0; i < terms.count; i++)
        resp_write_bulk_integer(&command, blocks ? terms.wanted[i] : 0);
    resp_write_bulk_integer(&command,
                            1 + (int64_t)((left < SLICE_TIME ? left : SLICE_TIME) / MILLISECOND));
    shared->blocked = true;
    request->call.done = blocks ? on_blocked : on_counted;
    request_send(request, shared->link, buffer_slice(&command));
    buffer_free(&command);
}

static void on_counted(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct shared_link *shared = link_owner(request->link);
    struct client *client = request->client;
    struct wait_terms terms;
    bool is_over = clock_now() >= recall_terms(request, &terms) || resp_is_error(reply) ||
                   wait_terms_are_met(&terms, reply);
    if (!is_over && client && client->input.ended)
        client_close(client, "it hung up while blocked");
    if (!is_over && shared && client && client_is_active(client)) {
        ask(request, shared);
        return;
    }
    if (shared)
        shared_link_remove_waiter(shared);
    call->done = forward_on_reply;
    if (is_over)
        forward_on_reply(call, reply, outcome);
    else
        route_fail(request, "lost the connection that carried this client's last write");
}

static void on_blocked(struct call *call, struct slice reply, enum outcome outcome)
{
    struct shared_link *shared = link_owner(CONTAINER_OF(call, struct request, call)->link);
    if (shared)
        shared->blocked = false;
    on_counted(call, reply, outcome);
}

void wait_shared_send(struct request *request, struct shared_link *shared)
{
    request->privately = request->call.blocks = false;
    if (shared_link_add_waiter(shared))
        ask(request, shared);
    else
        route_fail(request, "has reached max-private-connections");
}
