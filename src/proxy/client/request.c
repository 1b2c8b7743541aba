#include "hearth/proxy/client/request.h"

#include "hearth/resp/writer.h"

/*
 * Replies come whether or not the client reads them, so its window is what bounds their memory.
 * It opens while they are small, and closes to about this many bytes' worth when they are not.
 */
#define WINDOW_BYTES (8 * MEBIBYTE)
#define HUGE_REQUEST (4 * MEBIBYTE)
enum {
    WIDEST_WINDOW = 512,
    SPARE_REQUESTS = 2048
};

/* Requests come and go in bursts that overflow the allocator's own cache. */
static struct request *take_spare(struct proxy *proxy)
{
    struct request *request = proxy->spare_requests;
    if (!request)
        return memory_allocate(sizeof *request);
    proxy->spare_requests = request->next;
    proxy->spare_request_count--;
    __builtin_prefetch(request->next);
    return request;
}

void request_free_spares(struct proxy *proxy)
{
    while (proxy->spare_requests)
        free(take_spare(proxy));
}

struct request *request_create(struct client *client, const struct command *command, size_t size)
{
    struct request *request = take_spare(client->proxy);
    *request = (struct request){.proxy = client->proxy,
                                .client = client,
                                .command = command,
                                .slot = NO_SLOT,
                                .size = size,
                                .first_sent_at = client->proxy->now,
                                .muted = client->reply_mode != REPLIES_ON};
    *(client->oldest ? &client->newest->next : &client->oldest) = request;
    client->newest = request;
    client->request_count++;
    client->request_bytes += size;
    return request;
}

void request_hold(struct request *request, enum hold hold)
{
    request->holds |= (uint8_t)(1U << hold);
    request->client->holds[hold]++;
}

void request_send(struct request *request, struct link *link, struct slice bytes)
{
    request->link = link;
    request->call.sent_at = request->proxy->now;
    struct buffer *out = link_send(link, &request->call);
    struct buffer *input = bytes.length > HUGE_REQUEST && request->client
                               ? stream_input(request->client->stream)
                               : NULL;
    if (!input || buffer_slice(input).data != bytes.data || buffer_length(out) > 0) {
        buffer_append(out, bytes);
        return;
    }
    /* Copying it would hold up the loop, so the link gets the very buffer that it was read into. */
    struct buffer rest = {0};
    buffer_append(&rest, slice_after(buffer_slice(input), bytes.length));
    input->end = input->start + bytes.length;
    buffer_free(out);
    *out = *input;
    *input = rest;
}

static void destroy(struct request *request)
{
    write_set_free(&request->writes);
    if (request->bytes.data)
        buffer_free(&request->bytes);
    if (request->reply.data)
        buffer_free(&request->reply);
    struct proxy *proxy = request->proxy;
    loop_return_buffer(proxy->loop, &request->followers);
    /* A sanitizer could not see a request being used after its end. */
#ifndef __SANITIZE_ADDRESS__
    if (proxy->spare_request_count < SPARE_REQUESTS) {
        request->next = proxy->spare_requests;
        proxy->spare_requests = request;
        proxy->spare_request_count++;
        return;
    }
#endif
    free(request);
}

static void release_bytes(struct client *client, struct buffer *buffer)
{
    if (buffer_length(buffer) == 0)
        return;
    client->held_bytes -= buffer_length(buffer);
    buffer_append(stream_output(client->stream), buffer_slice(buffer));
    buffer_clear(buffer);
}

static void follow(struct client *client, struct request *leader, struct slice bytes)
{
    if (!leader) {
        buffer_append(stream_output(client->stream), bytes);
        return;
    }
    loop_lend_buffer(client->proxy->loop, &leader->followers);
    buffer_append(&leader->followers, bytes);
    client->held_bytes += bytes.length;
}

static void show(struct request *request, struct slice bytes)
{
    struct client *client = request->client;
    if (bytes.length * client->window > WINDOW_BYTES)
        client->window = bytes.length < WINDOW_BYTES ? WINDOW_BYTES / bytes.length : 1;
    else if (client->window < WIDEST_WINDOW && !request->begun)
        client->window++;
    request->begun = true;
    if (request->muted || client->state == CLIENT_CLOSED || bytes.length == 0)
        return;
    buffer_append(request == client->oldest ? stream_output(client->stream) : &request->reply,
                  bytes);
    client->held_bytes += request == client->oldest ? 0 : bytes.length;
}

void request_show(struct request *request, struct slice bytes)
{
    if (!request->client)
        return;
    show(request, bytes);
    request->client->window = 1;
    client_account(request->client);
}

/* Moves up whatever the answered requests at the front were holding back. */
static void advance_queue(struct client *client)
{
    while (client->oldest && client->oldest->answered) {
        struct request *request = client->oldest;
        bool last = request->last;
        if (!last)
            release_bytes(client, &request->followers);
        client->oldest = request->next;
        client->request_count--;
        destroy(request);
        if (last)
            request_orphan_all(client);
        else if (client->oldest)
            release_bytes(client, &client->oldest->reply);
    }
}

void request_finish(struct request *request, struct slice bytes)
{
    struct client *client = request->client;
    if (!client) {
        destroy(request);
        return;
    }
    show(request, bytes);
    request->answered = true;
    client->request_bytes -= request->size;
    for (unsigned hold = 0; request->holds >> hold; hold++)
        client->holds[hold] -= ((unsigned)request->holds >> hold) & 1U;
    advance_queue(client);
    if (!client->oldest)
        client->blocked = false;
    client_wake(client);
}

void request_orphan_all(struct client *client)
{
    while (client->oldest) {
        struct request *request = client->oldest;
        client->oldest = request->next;
        request->client = NULL;
        buffer_free(&request->reply);
        buffer_free(&request->followers);
        if (request->answered)
            destroy(request);
    }
    client->request_count = client->request_bytes = client->held_bytes = client->gathered_bytes = 0;
    memset(client->holds, 0, sizeof client->holds);
}

void request_answer(struct client *client, struct slice reply)
{
    if (client->reply_mode == REPLIES_ON)
        follow(client, client->oldest ? client->newest : NULL, reply);
}

void request_answer_all(struct client *client, const struct slice *replies, size_t count)
{
    if (!client->oldest) {
        stream_send(client->stream, replies, count);
        return;
    }
    for (size_t i = 0; i < count; i++)
        follow(client, client->newest, replies[i]);
}

void request_answer_error(struct client *client, const char *text)
{
    struct buffer reply = {0};
    resp_write_error(&reply, "%s", text);
    request_answer(client, buffer_slice(&reply));
    buffer_free(&reply);
}

void request_push(struct client *client, struct slice frame)
{
    if (client->state == CLIENT_CLOSED)
        return;
    struct request *leader = NULL;
    for (struct request *request = client->oldest; request; request = request->next)
        leader = request->begun ? request : leader;
    follow(client, leader, frame);
    client_account(client);
}
